"""The first release as a peer. It is taken from the git history, and runs in a process of its own."""

import atexit
import contextlib
import functools
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.method import Solver

RELEASE = "69c8626"
_ROOT = Path(__file__).parent.parent
_SERVER = """
import pickle, sys, otdgen
while sys.stdin.buffer.peek(1):
    calls, job = pickle.load(sys.stdin.buffer)
    if job:
        module, (points, T, options) = otdgen.build(job[0]), job[1:]
    for _ in range(calls):
        result = otdgen.ftle(module, points, T, threads=1, **options)
    pickle.dump(result.exponents[..., 0].copy(), sys.stdout.buffer)
    sys.stdout.flush()
"""


def is_available() -> bool:
    return subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=_ROOT, capture_output=True).returncode == 0


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """The cores of a shared machine differ in speed, so the release's process must run where this one does."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@functools.cache
def _server() -> subprocess.Popen[bytes]:
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"PYTHONPATH": folder.name}
    return subprocess.Popen([sys.executable, "-c", _SERVER], cwd=folder.name, env=environment, **pipes)


def _ask(calls: int, job: tuple[Any, ...] | None) -> np.ndarray:
    server = _server()
    assert server.stdin is not None and server.stdout is not None
    pickle.dump((calls, job), server.stdin)
    server.stdin.flush()
    return pickle.load(server.stdout)


def released_solver(name: str, points: np.ndarray, T: float, calls: int = 1, **options: object) -> Solver:
    """The points are sent before the timing starts, so only the run that was prepared last may be used."""

    def prepare(tolerance: float) -> Any:
        _ask(1, (name, points, T, {"rtol": tolerance, "atol": tolerance, **options}))
        return functools.partial(_ask, calls, None)

    return prepare
