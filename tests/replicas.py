"""The compose file of two replicas, running, and the harm that can be done to it."""

import itertools
import time
from contextlib import suppress

import httpx
import psutil

import rarecast
from tests.compose import SECRET, Compose
from tests.postgres import programs
from tests.servers import Server, eventually, kill, metrics

REPLICAS = ("api-1", "api-2")


class Replicas(Compose):
    def __init__(self, postgres, patience_seconds=30, **options):
        self.postgres, self.database_url = postgres, postgres.new_database()
        changes = {
            "postgresql://rarecast@postgres/rarecast": self.database_url,
            "pg_isready": str(programs() / "pg_isready"),
            "5432": str(httpx.URL(self.database_url).port),
        }
        super().__init__("docker-compose.replicas.yml", changes=changes, **options)
        self._patience = {"RARECAST_PATIENCE_SECONDS": str(patience_seconds)}
        self.replicas = {}

    def __enter__(self):
        super().__enter__()
        try:
            self.start_cluster()
            for name in REPLICAS:
                self.start_replica(name)
            self.wait_until_whole()
        except BaseException:
            self.close()
            raise
        return self

    def start_cluster(self):
        self.scheduler = self.start("scheduler")
        self.nannies = [self.start("worker", copy) for copy in range(2)]

    def start_replica(self, name):
        headers = {"Authorization": f"Bearer {SECRET}"}
        http = httpx.Client(base_url=self.url(name), headers=headers, timeout=5, trust_env=False)
        process = self.start(name, **self._patience)
        self.replicas[name] = Server(process, self.url(name), self.enter_context(http))

    def wait_until_whole(self):
        def is_whole():
            with suppress(httpx.TransportError):
                seen = [metrics(each) for each in self.replicas.values()]
                dispatchers = sum(each["rarecast_dispatcher",] for each in seen)
                return dispatchers == 1 and all(each["rarecast_workers",] == 2 for each in seen)
            return False

        eventually(is_whole)

    @property
    def dispatcher(self):
        is_it = (
            n
            for n in itertools.cycle(REPLICAS)
            if metrics(self.replicas[n])["rarecast_dispatcher",]
        )
        return next(is_it)

    def other_than(self, name):
        return REPLICAS[name == REPLICAS[0]]

    def client(self, name, key=SECRET):
        return self.enter_context(rarecast.Client(self.url(name), key))

    def family_of(self, name):
        parent = psutil.Process(self.replicas[name].process.pid)
        return [parent, *parent.children(recursive=True)]

    # Each harm is a generator: it strikes, yields a replica that is still up, and then mends.

    def kill_the_dispatcher(self):
        kill(self.replicas[name := self.dispatcher].process)
        yield self.other_than(name)
        self.start_replica(name)

    def stop_the_dispatcher(self):
        (process := self.replicas[name := self.dispatcher].process).terminate()
        yield self.other_than(name)
        assert process.wait(30) == 0
        self.start_replica(name)

    def freeze_the_dispatcher(self):
        """It then wakes in the belief that it still is one."""
        frozen = self.family_of(name := self.dispatcher)
        _signal(frozen, psutil.Process.suspend)
        yield self.other_than(name)
        _signal(frozen, psutil.Process.resume)

    def kill_the_other_replica(self):
        kill(self.replicas[name := self.other_than(self.dispatcher)].process)
        self.start_replica(name)
        yield self.other_than(name)

    def restart_postgresql(self):
        self.postgres.stop()
        time.sleep(1)
        self.postgres.start()
        yield self.other_than(self.dispatcher)

    def kill_a_worker(self):
        self._a_worker().kill()
        yield self.other_than(self.dispatcher)

    def freeze_a_worker(self):
        (worker := self._a_worker()).suspend()
        yield self.other_than(self.dispatcher)
        eventually(lambda: not worker.is_running())

    def kill_the_scheduler_and_the_workers(self):
        for process in (self.scheduler, *self.nannies):
            kill(process)
        self.start_cluster()
        yield REPLICAS[0]

    def _a_worker(self):
        children = psutil.Process(self.nannies[0].pid).children()
        return next(child for child in children if "spawn_main" in " ".join(child.cmdline()))


HARMS = (
    Replicas.kill_the_dispatcher,
    Replicas.stop_the_dispatcher,
    Replicas.freeze_the_dispatcher,
    Replicas.kill_the_other_replica,
    Replicas.restart_postgresql,
    Replicas.kill_a_worker,
    Replicas.freeze_a_worker,
    Replicas.kill_the_scheduler_and_the_workers,
)


def _signal(processes, send):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            send(process)
