"""What the service counts, for Prometheus."""

from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from rarecast_service.dispatch.connection import ClusterConnection
from rarecast_service.store import Store, StoreError
from rarecast_spec.results.records import State


class Metrics(Collector):
    """Counters since the process started, and gauges that are read at each scrape."""

    def __init__(self, store: Store, cluster: ClusterConnection) -> None:
        self._store = store
        self._cluster = cluster
        self._registry = registry = prometheus.CollectorRegistry()
        registry.register(self)
        prometheus.ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> prometheus.Counter:
            return prometheus.Counter(f"rarecast_{name}", meaning, labels, registry=registry)

        self._endings = counter("jobs_finished", "Jobs that ended.", "state")
        self._samples = counter("samples", "Samples behind the results of those jobs.")
        self._cpu_seconds = counter("worker_cpu_seconds", "Workers' time on those jobs.")
        self._answers = counter("http_responses", "Answers to requests.", "status")
        self.is_dispatcher = prometheus.Gauge(
            "rarecast_dispatcher", "1 on the replica that runs the jobs.", registry=registry
        )

    def count_ending(self, state: State, samples: float = 0, cpu_seconds: float = 0) -> None:
        self._endings.labels(state).inc()
        self._samples.inc(samples)
        self._cpu_seconds.inc(cpu_seconds)

    def count_answer(self, status: int) -> None:
        self._answers.labels(str(status)).inc()

    def text(self) -> bytes:
        """Every metric, in Prometheus's text format."""
        return prometheus.generate_latest(self._registry)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        workers = self._cluster.workers
        jobs = GaugeMetricFamily("rarecast_jobs", "Stored jobs.", labels=["state"])
        # The rest matters most while the store is away.
        with suppress(StoreError):
            for state, count in self._store.jobs.counts(get_args(State)).items():
                jobs.add_metric([state], count)
        yield jobs
        yield GaugeMetricFamily("rarecast_workers", "Workers of the cluster.", len(workers))
        threads = sum(worker.threads for worker in workers)
        yield GaugeMetricFamily("rarecast_worker_threads", "Threads of those workers.", threads)
