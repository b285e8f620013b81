import json
import os
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta

from support.plant import machine, move

SCRIPT = """
import logging, sys, warnings
from wearline.pipeline.service.logs import start_logging

start_logging(sys.argv[1])
log = logging.getLogger("part")
log.debug("too fine")
log.info("Pumpe %s", 'Süd\\n"7"')
warnings.warn("from a library")
try:
    1 / 0
except ZeroDivisionError:
    log.exception("It failed")
"""


def logged(form):
    command, environment = [sys.executable, "-c", SCRIPT, form], os.environ | {"TZ": "XXX-9", "PYTHONUTF8": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", check=True)
    assert not done.stdout and "too fine" not in done.stderr
    return done.stderr


def test_json_has_one_object_a_line_in_utc_also_for_warnings_and_tracebacks():
    info, warning, error = map(json.loads, logged("json").splitlines())
    time = datetime.fromisoformat(info.pop("time"))
    assert time.tzinfo == UTC and abs(time - datetime.now(UTC)) < timedelta(hours=1)
    assert info == {"level": "info", "logger": "part", "message": 'Pumpe Süd\n"7"'}
    assert warning["level"] == "warning" and "from a library" in warning["message"]
    assert (error["level"], error["message"]) == ("error", "It failed")
    assert error["exception"].endswith("ZeroDivisionError: division by zero")


def test_text_has_the_time_the_level_and_the_message():
    assert re.match(r"(?s)[-\d]{10} [:,\d]{12} INFO Pumpe Süd\n.* ERROR It failed\nTraceback", logged("text"))


def test_an_unknown_format_is_refused_before_a_store_is_made_and_the_option_beats_the_environment(plant):
    site = plant(m=machine(move("up", "down")))
    done = site.run("run", "--log-format", "xml", status=2, env=os.environ | {"WEARLINE_LOG_FORMAT": "json"})
    assert "must be text or json, not 'xml'" in done.stderr and not site.settings.store.exists()
