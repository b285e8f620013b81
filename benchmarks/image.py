"""The image's own install and start, as far as they can be run without a container engine.

The commands are read from deploy/Dockerfile. They run in a temporary folder that stands for the image's root, on the
files that .dockerignore lets in, with no environment but the Dockerfile's and what pip needs to reach its index.
They never run as root, so root's Python must be one that others can run: name one as the argument if it is not.
The base image, and the step that makes its user, are not tried.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from string import Template
from typing import Any

from common import verdict

from support.needs import ROOT, eventually, free_port

TEXT = re.sub(r"(?m)^#.*\n|\\\n", "", (ROOT / "deploy/Dockerfile").read_text())
BUILD, FINAL = (
    [line.split(maxsplit=1) for line in stage.splitlines()[1:] if line] for stage in TEXT.split("FROM ")[1:]
)
SETTINGS = dict(FINAL)
FOLDERS = ("/src", "/opt/wearline", "/etc/wearline", "/var/lib/wearline", "/tmp")
FOR_PIP = re.compile(r"(?i)PIP_.*|.*_PROXY|SSL_CERT_.*|REQUESTS_CA_BUNDLE")
HISTORY = "time,asset,state,kind\n2025-01-01T00:00Z,pump-1,good,new\n2025-03-01T00:00Z,pump-1,worn,change\n"


class Image:
    def __init__(self, root: Path, python: str) -> None:
        self.root, self._port = root, str(free_port())
        self._user: dict[str, Any] = {}
        if os.geteuid() == 0:
            user, group = map(int, SETTINGS["USER"].split(":"))
            self._user = {"user": user, "group": group, "extra_groups": []}
        for folder in (*FOLDERS, "/bin"):
            self.path(folder).mkdir(parents=True)
        self.path("/bin/python").symlink_to(python)
        self.environment = {"PATH": f"{root}/bin:/usr/bin:/bin", "LANG": "C.UTF-8", "TMPDIR": f"{root}/tmp"}

    def path(self, inside: str) -> Path:
        return self.root / inside.lstrip("/")

    def moved(self, text: str) -> str:
        text = text.replace("0.0.0.0", "127.0.0.1").replace("8470", self._port)
        return re.sub("|".join(FOLDERS), lambda found: f"{self.root}{found[0]}", text)

    def hand_over(self) -> None:
        if self._user:
            subprocess.run(["chown", "-hR", SETTINGS["USER"], self.root], check=True)

    def start(self, command: list[str], folder: str, more: dict[str, str], **how: Any) -> subprocess.Popen[str]:
        command, environment = list(map(self.moved, command)), self.environment | more
        return subprocess.Popen(command, cwd=self.path(folder), env=environment, text=True, **self._user, **how)


def build(image: Image) -> None:
    for line in (ROOT / ".dockerignore").read_text().splitlines():
        if line.startswith("!"):
            source, target = ROOT / line[1:], image.path("/src") / line[1:]
            target.parent.mkdir(exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(source, target)
    entrypoint = image.path("/src/deploy/entrypoint.sh")
    entrypoint.write_text(image.moved(entrypoint.read_text()))
    image.hand_over()
    for_pip = {name: value for name, value in os.environ.items() if FOR_PIP.fullmatch(name)}
    for command in (rest for word, rest in BUILD if word == "RUN"):
        if image.start(["sh", "-c", command], dict(BUILD)["WORKDIR"], for_pip).wait():
            sys.exit(f"This step failed: {command}")
    # The last stage has no sources, and cannot write to what was installed.
    shutil.rmtree(image.path("/src"))
    subprocess.run(["chmod", "-R", "a-w", image.path("/opt")], check=True)
    for name, value in (pair.split("=") for pair in SETTINGS["ENV"].split()):
        image.environment[name] = Template(image.moved(value)).substitute(image.environment)


def serve(image: Image) -> Iterator[bool]:
    # The shipped plant without its broker, which the tests try.
    plant = re.sub(r"(?s)\[mqtt\].*?\n\n", "", (ROOT / "deploy/plant.toml").read_text())
    image.path("/etc/wearline/plant.toml").write_text(image.moved(plant))
    image.path("/etc/wearline/history.csv").write_text(HISTORY)
    image.path("/etc/wearline").chmod(0o555)
    folder, entrypoint = SETTINGS["WORKDIR"], json.loads(SETTINGS["ENTRYPOINT"])

    def run(*command: str) -> tuple[int, str]:
        process = image.start(list(command), folder, {}, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        printed = process.communicate()[0]
        return process.returncode, printed

    def healthy() -> bool:
        return run(*json.loads(SETTINGS["HEALTHCHECK"].partition("CMD")[2]))[0] == 0

    yield verdict("the health check fails while no service runs", not healthy())
    began, more = time.monotonic(), {"WEARLINE_TOKEN": os.urandom(16).hex(), "NUMBA_DEBUG_CACHE": "1"}
    with image.path("/output").open("w") as output:
        service = image.start([*entrypoint, *json.loads(SETTINGS["CMD"])], folder, more, stdout=output)
    try:
        eventually(lambda: service.poll() is not None or healthy(), "the health check")
        yield verdict(f"it passes once the service is up: after {time.monotonic() - began:.1f} s", healthy())
        yield verdict("the service is not root", Path(f"/proc/{service.pid}").stat().st_uid != 0)
        run("wearline", "import", "plant.toml", "history.csv")
        status, printed = run("wearline", "status", "plant.toml", "--json")
        yield verdict("an import gives a forecast", status == 0 and '"pump-1"' in printed)
        pages = "import urllib.request as u; u.urlopen('http://127.0.0.1:8470/static/app.js')"
        yield verdict("the dashboard's files are installed", run("python", "-c", pages)[0] == 0)
        yield verdict("it can be backed up", run("wearline", "backup", "plant.toml", "/tmp/copy.duckdb")[0] == 0)
        service.terminate()
        yield verdict("SIGTERM stops it with status 0", service.wait(120) == 0)
    finally:
        service.kill()
    cache = image.path("/output").read_text()
    loaded, compiled = cache.count("data loaded"), cache.count("data saved")
    yield verdict(
        f"the image holds the compiled code: {loaded} loaded, {compiled} compiled", loaded > 0 and not compiled
    )


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        image = Image(Path(name), sys.argv[1] if len(sys.argv) > 1 else str(Path(sys.executable).resolve()))
        build(image)
        verdicts = list(serve(image))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
