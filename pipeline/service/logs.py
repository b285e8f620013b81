"""The service's log on standard error, as text for people or as one JSON object a line."""

from __future__ import annotations

import json
import logging
from datetime import UTC, datetime

from ...connectors.errors import UserError


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return json.dumps(entry | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {}))


def start_logging(form: str) -> None:
    formatters = {"text": logging.Formatter("%(asctime)s %(levelname)s %(message)s"), "json": _Json()}
    if form not in formatters:
        raise UserError(f"--log-format must be text or json, not {form!r}.")
    handler = logging.StreamHandler()
    handler.setFormatter(formatters[form])
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.captureWarnings(True)
