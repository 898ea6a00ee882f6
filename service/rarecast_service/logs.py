"""The service's log, as text or as a JSON object a line."""

import json
import logging
import re
from datetime import UTC, datetime

from rarecast_service.settings import Settings

# A key may reach a message by mistake, as when it is given in place of its id.
_SECRET = re.compile("(rk_[0-9a-f]{12}_)[0-9a-f]+")
_FIELDS = ("request", "user", "job", "method", "path", "status", "seconds")
"""What a message's `extra` may hold."""


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _SECRET.sub(r"\1...", self._line(record))

    def _line(self, record: logging.LogRecord) -> str:
        return super().format(record)


class _Json(_Text):
    def _line(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        } | {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


def set_up(settings: Settings) -> None:
    """Sends this process's messages to standard error, its libraries' too."""
    handler = logging.StreamHandler()
    is_json = settings.log_format == "json"
    handler.setFormatter(_Json() if is_json else _Text("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("rarecast_service").setLevel(settings.log_level.upper())
    # The service says in its own words what goes wrong with the cluster.
    level = logging.WARNING if settings.log_level == "debug" else logging.CRITICAL
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(("distributed", "tornado")):
            library = logging.getLogger(name)
            library.handlers, library.propagate = [], True
            library.setLevel(level)
