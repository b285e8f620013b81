"""Starts the command in a process of its own. A fork of a process that has imported it all saves seconds each time."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["support.preloaded"])


def launch(arguments, out, err, cold=False, cwd=None, env=None):
    """Output is appended to the files `out` and `err`. A `cold` start, as all are in benchmarks, is a user's."""
    arguments = list(map(str, arguments))
    if not cold and "PYTEST_CURRENT_TEST" in os.environ:
        return _Fork(arguments, out, err, cwd or Path.cwd(), dict(env or os.environ))
    with out.open("a") as stdout, err.open("a") as stderr:
        command = [sys.executable, "-m", "wearline.pipeline.cli", *arguments]
        return subprocess.Popen(command, stdout=stdout, stderr=stderr, cwd=cwd, env=env)


class _Fork:
    """As much of Popen as the tests use."""

    def __init__(self, *how):
        # The fork server does not inherit sys.path.
        os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
        self._process = _FORKS.Process(target=_run, args=how)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, "the command did not end"
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run(arguments, out, err, cwd, env):
    from wearline.pipeline.cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for number, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), number)
    sys.argv = ["wearline", *arguments]
    main()
