"""The benchmarks use the tests' broker, plant and independent simulator."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))


def best_of(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def apart(work: Callable[..., Any], *arguments: object) -> Any:
    """In a new process, whose memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_memory() -> int:
    """In bytes. Unlike `getrusage`, this leaves out the process that started this one."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def yardstick() -> float:
    """The CPU time of the loop by which the references give the speed of their machine."""
    spent = [sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])]
    for _ in range(3):
        subprocess.run([sys.executable, "-c", "sum(i*i for i in range(10**7))"], check=True)
        spent.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))
    return min(b - a for a, b in pairwise(spent))


def verdict(target: str, met: bool) -> bool:
    print(f"{'met   ' if met else 'MISSED'}  {target}")
    return met
