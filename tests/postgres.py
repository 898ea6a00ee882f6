"""A real PostgreSQL of the tests' own, on loopback, which they may restart."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.servers import free_port

# It refuses to run as root.
_AS_ITS_USER = {"user": "nobody", "cwd": "/"} if os.geteuid() == 0 else {}


def programs():
    """The folder of its programs, or None if it is not installed."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))
    found = debian[-1] if debian else shutil.which("pg_ctl")
    return found and Path(found).resolve().parent


class Postgres:
    def __init__(self, folder, is_durable):
        self._folder, self._port = folder, free_port()
        self._run("initdb", "--username", "rarecast", "--auth", "trust", "--no-sync", "-E", "UTF8")
        with (folder / "postgresql.conf").open("a") as settings:
            print(f"listen_addresses = '127.0.0.1'\nport = {self._port}", file=settings)
            print(f"unix_socket_directories = ''\nfsync = {is_durable}", file=settings)

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log", self._folder / "log")

    def stop(self):
        """As in a crash: it recovers from its log when it starts again."""
        self._run("pg_ctl", "stop", "--wait", "--mode", "immediate")

    def new_database(self):
        """The URL of an empty one. The server ignores its password, which must never be logged."""
        server, name = f"postgresql://rarecast:hunter2@127.0.0.1:{self._port}", secrets.token_hex(4)
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE test_{name}")
        return f"{server}/test_{name}"

    def _run(self, program, *arguments):
        command = [programs() / program, "--pgdata", self._folder, *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **_AS_ITS_USER)


@contextmanager
def running_postgres(is_durable=False):
    # Another user could not reach pytest's own temporary folder.
    with tempfile.TemporaryDirectory(dir="/tmp" if _AS_ITS_USER else None) as folder:
        if _AS_ITS_USER:
            shutil.chown(folder, _AS_ITS_USER["user"])
        server = Postgres(Path(folder), is_durable)
        server.start()
        try:
            yield server
        finally:
            server.stop()
