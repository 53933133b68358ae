"""Clusters on loopback that grow, are interrupted, are too small, and die."""

import _thread
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_result, start_python, wait_until

import otdgen
from otdgen.api.integration import checked_integrator
from otdgen.api.jobs import make_job
from otdgen.execution.parcel import Packer
from otdgen.methods.spectrum import SpectrumTask

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60, "threads_per_worker": 1}
IN_THIS_PROCESS = LOOPBACK | {"processes": False, "protocol": "tcp"}
ENDLESS = {"system": "lorenz63", "points": {}, "T": 1e9, "max_steps": 10**15}


def when(condition, action):
    def wait():
        while not condition():
            time.sleep(0.01)
        action()

    threading.Thread(target=wait, daemon=True).start()


def test_what_the_blocks_share_is_not_sent_with_each(rng):
    options = {"task": SpectrumTask(None, 1.0, 0.0), "integrator": checked_integrator(otdgen.ftle, {}), "rank": 1}
    options |= {"parameters": {"n": 20_000}, "modes": rng.random(20_000)}
    for points, own_bytes in (({"F": np.arange(5000.0)}, 0), (rng.random((9, 20_000)), 2 * 160_000)):
        job = make_job("lorenz96", points, **options)
        packer = Packer(job)
        part = packer.part(range(3, 5))
        assert own_bytes < len(part) < own_bytes + 3000
        arrived = packer.parcel().job(part)
        expected = job.part(range(3, 5)).points.batch()
        assert np.array_equal(arrived.points.batch().points, expected.points, equal_nan=True)
        assert np.array_equal(arrived.points.batch().varied_values, expected.varied_values)
        assert np.array_equal(arrived.modes, job.modes)


def test_an_adaptive_cluster_grows_from_nothing():
    grid = {"rho": np.linspace(20, 30, 4000)}
    otdgen.ftle("lorenz63", {}, 1)
    with distributed.LocalCluster(n_workers=0, **IN_THIS_PROCESS) as cluster, distributed.Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=3, interval="50ms")
        when(lambda: len(cluster.scheduler.workers) == 3, _thread.interrupt_main)
        with pytest.raises(KeyboardInterrupt):
            otdgen.spectrum("lorenz63", grid, 5e4, client=client)


def test_ctrl_c_frees_the_workers():
    with distributed.LocalCluster(n_workers=1, **IN_THIS_PROCESS) as cluster, distributed.Client(cluster) as client:
        expected = otdgen.ftle("lorenz63", {}, 1)
        when(lambda: any(thread.name == "otdgen" for thread in threading.enumerate()), _thread.interrupt_main)
        with pytest.raises(KeyboardInterrupt):
            otdgen.spectrum(**ENDLESS, client=client)
        assert client.submit(abs, -1).result(timeout=60) == 1
        assert_same_result(otdgen.ftle("lorenz63", {}, 1, client=client), expected)


def test_memory_is_judged_on_the_workers(monkeypatch):
    large = {"system": "lorenz96", "points": {}, "T": 1e-3, "modes": np.ones(10**5), "parameters": {"n": 10**5}}
    options = IN_THIS_PROCESS | {"n_workers": 1, "memory_limit": "20GB"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with pytest.raises(otdgen.InputError, match="a worker has"):
            otdgen.ftle("lorenz96", {}, 1, rank=1, parameters={"n": 10**8}, client=client)
        client_thread, real = threading.current_thread(), otdgen.execution.limits.memory
        monkeypatch.setattr(
            otdgen.execution.limits, "memory", lambda: 10**7 if threading.current_thread() is client_thread else real()
        )
        with pytest.raises(otdgen.InputError, match="this process has 10 MB"):
            otdgen.ftle(**large)
        assert otdgen.ftle(**large, client=client).status == 0
        monkeypatch.setattr(otdgen.execution.limits, "memory", lambda: 10**7)
        with pytest.raises(otdgen.InputError, match="a worker has 10 MB"):
            otdgen.ftle(**large, client=client)


def test_repeated_deaths_are_told_plainly():
    def die_on_a_block():
        when(lambda: any(thread.name == "otdgen" for thread in threading.enumerate()), lambda: os._exit(1))

    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(die_on_a_block)
        with pytest.raises(otdgen.OtdgenError, match=r"workers kept dying.*store="):
            otdgen.spectrum(**ENDLESS, client=client)


def test_a_command_that_loses_its_scheduler_says_so():
    serve = """
import distributed, pathlib, threading, time
cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1",
                                   dashboard_address="127.0.0.1:0")
print(cluster.scheduler_address, flush=True)
while not any(thread.name == "otdgen" for thread in threading.enumerate()):
    time.sleep(0.01)
pathlib.Path("busy").touch()
time.sleep(300)
"""
    with start_python("-c", serve) as server:
        try:
            options = f"lorenz63 -T 1e9 --max-steps 1e15 --scheduler {server.stdout.readline()}".split()
            command = start_python("-m", "otdgen", "spectrum", *options)
            wait_until(Path("busy").exists, command)
        finally:
            server.send_signal(signal.SIGKILL)
    error = command.communicate(timeout=25)[1]
    assert command.returncode == 2 and error.startswith("otdgen: The connection to the Dask scheduler was lost")
    assert error.count("\n") == 1, error
