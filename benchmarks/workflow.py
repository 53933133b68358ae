"""Stores and Dask, on fields of the ABC flow at T = 8."""

import functools
import importlib.util
import logging
import tempfile

import numpy as np

import otdgen
from benchmarks.method import best_seconds, duration, in_a_process, print_header, print_row, verdict

STORED = """
from otdgen.cli import main
axes = [word for name in ("z1", "z2") for word in ("--grid", name + "=0:2*pi:{size}")]
assert main(["ftle", "abc_flow", "-T", "8", *axes, "-o", {path!r}]) == 0
"""


def store_memory() -> None:
    otdgen.ftle("abc_flow", {}, 1)
    with tempfile.TemporaryDirectory() as folder:
        small, large = (in_a_process(STORED.format(size=size, path=f"{folder}/{size}.zarr"))[1] for size in (501, 2001))
    label = "peak memory, 2001 × 2001 into a store against 501 × 501"
    print_row(label, f"{large:.0f} MB", f"{small:.0f} MB", *verdict(large / small, 1.5, at_least=False))


def dask_speed() -> None:
    label = "2001 × 2001, two one-thread Dask workers against two threads"
    if not importlib.util.find_spec("distributed"):
        print_row(label, "skipped: dask is not installed", "", "", "")
        return
    from distributed import Client, LocalCluster

    logging.disable(logging.INFO)  # a peer may have turned it on
    axis = np.linspace(0, 2 * np.pi, 2001)
    run = functools.partial(otdgen.ftle, "abc_flow", {"z1": axis, "z2": axis, "z3": 0}, 8)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        workers, threads = best_seconds(lambda: run(client=client), lambda: run(threads=2), rounds=2)
    print_row(label, duration(workers), duration(threads), *verdict(round(100 * threads / workers), 80, unit="%"))


def main() -> None:
    print_header("Stores and clusters", ["what", "measured", "against", "ratio", "target"])
    store_memory()
    dask_speed()
