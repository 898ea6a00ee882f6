"""Starts the service on its own dask cluster, posts a job through the client, and shuts down."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rarecast

RARECAST = [sys.executable, "-m", "rarecast"]


@contextmanager
def service() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as data:
        command = [*RARECAST, "serve", "--port", "0", "--data", data, "--workers", "2"]
        quiet = os.environ | {"RARECAST_LOG_LEVEL": "warning"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=quiet) as server:
            try:
                if not (greeting := server.stdout.readline()):
                    sys.exit("The service did not start.")
                print(greeting, end="")
                yield greeting.split()[-1]
            finally:
                server.terminate()


with service() as url, rarecast.Client(url) as client:
    handle = client.submit(Path(__file__).with_name("ruin.yaml"))
    print("The first run compiles the kernels, which takes a few seconds more.\n")
    stage = None
    for record in handle.updates():
        if record.stage and record.stage != stage:
            stage = record.stage
            print(f"{record.progress:4.0%}  {stage}", flush=True)
    handle.result()
    print(flush=True)
    subprocess.run([*RARECAST, "jobs", "show", handle.id, "--server", url], check=True)
