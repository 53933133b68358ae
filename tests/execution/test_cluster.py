"""A real Dask cluster on loopback, whose workers each have an empty cache and never see the system's file."""

import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_same_result

import otdgen
from otdgen.cli import main

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_local_result_even_if_a_worker_dies(tmp_path, capsys):
    Path("mine.py").write_bytes((ROOT / "systems/abc_flow.py").read_bytes())
    module = otdgen.build("mine.py")
    Path("mine.py").unlink()
    grid = {"z1": np.linspace(0, 6, 200), "A": np.linspace(1, 2, 200)}
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 60,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        client.run(lambda folder: os.environ.update(OTDGEN_CACHE=f"{folder}/{os.getpid()}"), tmp_path)
        points, modes = np.random.default_rng(0).random((40, 3)), np.random.default_rng(1).random((40, 3, 2))
        assert_same_result(
            otdgen.ftle(module, points, 2, modes=modes, client=client), otdgen.ftle(module, points, 2, modes=modes)
        )
        pids = list(client.run(os.getpid).values())
        assert all(any((tmp_path / str(pid)).glob("otdgen-mine-*/module*")) for pid in pids)

        def kill_one_mid_run():
            while not Path("run.zarr/status/c").exists():
                time.sleep(0.01)
            os.kill(pids[0], signal.SIGKILL)

        threading.Thread(target=kill_one_mid_run, daemon=True).start()
        survived = otdgen.ftle(module, grid, 100, client=client, store="run.zarr")
        assert pids[0] not in client.run(os.getpid, on_error="ignore").values()
        assert_same_result(survived, otdgen.ftle(module, grid, 100))

        assert (
            main(
                [
                    "ftle",
                    "abc_flow",
                    "-T",
                    "8",
                    "--at",
                    "z1=2",
                    "--at",
                    "z2=0.6",
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
            == 0
        )
        assert "0.220395" in capsys.readouterr().out
