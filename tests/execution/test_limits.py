"""The limits of containers, batch systems and ulimit, and the threads of BLAS."""

import math
from pathlib import Path

import pytest
from support import run_python

import otdgen
from otdgen.execution import limits

V2 = "30 25 0:26 {shown} {here}/c\\040g rw shared:4 - cgroup2 cgroup2 rw\n"
V1 = (
    "31 25 0:27 {shown} {here}/memory rw - cgroup cgroup rw,memory\n"
    "32 25 0:28 {shown} {here}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "33 25 0:29 {shown} {here}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
)
V1_GROUPS = "5:memory:/slurm/job/step\n4:cpu,cpuacct:/slurm/job\n3:cpuset:/other\n0::/"
# name: /proc/self/cgroup, the mounts, the branch that they show, the files, the memory and the cores
TREES = {
    "version 2, limited above the own group": ("0::/slurm/job/step", V2, "/", {
        "c g/slurm/job/step/memory.max": "max", "c g/slurm/job/memory.max": "4000", "c g/slurm/memory.max": "9000",
        "c g/slurm/job/step/cpu.max": "max 100000", "c g/slurm/cpu.max": "150000 100000", "c g/other/memory.max": "1",
    }, 4000, 1.5),
    "version 2, in a namespace": ("0::/", V2, "/", {"c g/memory.max": "700", "c g/cpu.max": "300 100"}, 700, 3),
    "version 1": (V1_GROUPS, V1 + V2, "/", {
        "memory/slurm/job/step/memory.limit_in_bytes": "9223372036854771712",
        "memory/slurm/job/memory.limit_in_bytes": "5000",
        "cpu/slurm/job/cpu.cfs_quota_us": "200000", "cpu/slurm/job/cpu.cfs_period_us": "100000",
        "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000",
    }, 5000, 2),
    "version 1, in a container": (V1_GROUPS, V1, "/slurm/job", {
        "memory/step/memory.stat": "cache 0\nhierarchical_memory_limit 600\nhierarchical_memsw_limit 1",
        "cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000",
    }, 600, 0.5),
    "none": ("", "", "/", {}, math.inf, math.inf),
}  # fmt: skip


@pytest.mark.parametrize("name", TREES)
def test_the_limits_of_the_own_cgroup_and_of_those_above_it(name, tmp_path):
    groups, mounts, shown, files, memory, cores = TREES[name]
    for path, text in {"cgroup": groups, "mountinfo": mounts.format(shown=shown, here=tmp_path), **files}.items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text + "\n")
    assert (limits.cgroup_memory(tmp_path), limits.cgroup_cores(tmp_path)) == (memory, cores)


def test_a_run_obeys_its_cgroup(monkeypatch):
    monkeypatch.setattr(limits, "cgroup_memory", lambda: 2e8)
    monkeypatch.setattr(limits, "cgroup_cores", lambda: 0.5)
    assert limits.cores() == 1
    with pytest.raises(otdgen.InputError, match="this process has 200 MB"):
        otdgen.ftle("lorenz96", {}, 1, rank=1, parameters={"n": 10**6})


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_cannot_fit_under_ulimit_is_refused_before_anything_large_is_made(limit):
    otdgen.build("lorenz96")
    Path("points.csv").write_text("1,2,3\n")
    script = f"""
import resource, sys, tracemalloc
from otdgen.cli import main
sys.stderr, errors = sys.stdout, sys.stderr
resource.setrlimit(resource.{limit}, (4 << 30, 4 << 30))
tracemalloc.start()
for options in ("n=1e7", "n=5e7 --points points.csv", "n=2e6 --vectors --grid F=1:2:1000", "n=2e6 --at q=1"):
    assert main(f"ftle lorenz96 -T 1 --rank 1 --set {{options}}".split()) == 2
sys.stderr = errors
assert tracemalloc.get_traced_memory()[1] < 1e8  # a few points, and no tables
"""
    output = run_python(script)
    assert all(cause in output for cause in ("One trajectory", "too short", "The result for", "no state or parameter"))


def test_the_bits_do_not_depend_on_the_threads_of_blas():
    script = """
import numpy as np, otdgen, threadpoolctl
modes, found = np.random.default_rng(0).normal(size=(20_000, 3)), set()
for threads in (1, 2, 3):
    with threadpoolctl.threadpool_limits(threads):
        large = {"parameters": {"n": len(modes)}, "modes": modes}
        results = [
            otdgen.ftle("lorenz96", {}, 0.05, **large).exponents,
            otdgen.otd("lorenz96", {}, [0, 0.05], 3, **large).growth_rates,
            otdgen.ftle("lorenz96", {}, 0.05, gradient="differences", parameters={"n": 300}).exponents,
        ]
        found.add(np.concatenate([result.ravel() for result in results]).tobytes())
        assert threadpoolctl.threadpool_info()[0]["num_threads"] == threads
print(len(found))
"""
    assert run_python(script) == "1\n"
