"""A compose file's own commands, variables and health checks, as plain processes on loopback."""

import os
import re
import shlex
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from ruamel.yaml import YAML

from tests.servers import free_port, killed_at_the_end

ROOT = Path(__file__).parents[1]
SECRET = "a-long-random-text"


def _services_of(file):
    services = YAML(typ="safe").load(ROOT / file)["services"]
    return {
        name: _services_of(base["file"])[base["service"]] if (base := each.get("extends")) else each
        for name, each in services.items()
    }


class Compose(ExitStack):
    """A required variable is `SECRET`, and any other is unset. `changes` replace a file's text."""

    def __init__(self, file, data=None, changes=None, **options):
        super().__init__()
        self.services = _services_of(file)
        self._options = options
        self._own_ports = defaultdict(free_port)
        self._changes = {
            "--host scheduler": "--host 127.0.0.1",
            "--nthreads": "--host 127.0.0.1 --nthreads",
            "//scheduler": "//127.0.0.1",
            "0.0.0.0": "127.0.0.1",
            **{port: str(free_port()) for port in ("8786", "8787")},
            "--data /data": f"--data {shlex.quote(str(data))}",
            **(changes or {}),
        }

    def url(self, name):
        return f"http://127.0.0.1:{self._own_ports[name, 0]}"

    def start(self, name, copy=0, **more_variables):
        variables = {
            key: re.sub(r"\$\{\w+:(.).*}", lambda m: SECRET * (m[1] == "?"), self._here(text, name))
            for key, text in self.services[name].get("environment", {}).items()
        }
        command = self._command(self.services[name]["command"], name, copy)
        env = os.environ | variables | more_variables
        return self.enter_context(killed_at_the_end(command, env=env, **self._options))

    def is_healthy(self, name):
        check = self._command(shlex.join(self.services[name]["healthcheck"]["test"][1:]), name)
        return subprocess.run(check, capture_output=True).returncode == 0

    def _here(self, text, name, copy=0):
        """Each container has its own 8000 or 8788."""
        own = dict.fromkeys(("8000", "8788"), str(self._own_ports[name, copy]))
        changes = self._changes | own
        return re.sub("|".join(map(re.escape, changes)), lambda old: changes[old[0]], text)

    def _command(self, line, name, copy=0):
        program, *arguments = shlex.split(self._here(line, name, copy))
        return [Path(sys.executable).parent / program, *arguments]
