"""The runs behind tests/data/format_N, which stand for what users have stored.

After raising the format version, `python stored_runs.py FOLDER` writes its fixtures. Never write old ones again.
"""

import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import sympy as sp

import otdgen

SYSTEM_FILE = Path(__file__).parent.parent / "data" / "forced_spring.py"
TANGLED_FILE = SYSTEM_FILE.with_name("tangled.py")
GRID = {"z1": np.linspace(0, 3, 4), "z2": np.linspace(1, 2, 8)}
TANGLED_GRID = {"x": np.linspace(0, 1, 4), "v": np.linspace(0, 1, 8)}

FINISHED = {
    "ftle": lambda: otdgen.ftle("abc_flow", {"z1": [0, 1, 2], "z2": [1, 2], "z3": [0]}, -2, gradient="differences"),
    "history": lambda: otdgen.ftle("abc_flow", [[1, 2, 3], [2, 1, 0]], [1, 2, 3], rank=2, vectors=True),
    "compare": lambda: otdgen.compare("abc_flow", {"z1": [0, 1], "A": [1, 2]}, 2, refine=True),
    "spectrum": lambda: otdgen.spectrum("lorenz63", {"rho": [0.5, 5]}, 10, transient=1),
    "otd": lambda: otdgen.otd("abc_flow", [1, 2, 3], [0, 1, 2], 2),
}

UNFINISHED = {
    "ftle": lambda **more: otdgen.ftle("abc_flow", GRID, 2, **more),
    "differences": lambda **more: otdgen.ftle("abc_flow", GRID, 2, gradient="differences", **more),
    "lattice": lambda **more: otdgen.ftle(
        "lorenz96", np.arange(160.0).reshape(32, 5) % 7, [0.1, 0.2], rank=2, parameters={"n": 5}, **more
    ),
    "sites": lambda **more: otdgen.ftle(
        "lorenz96", {"z[0]": GRID["z1"], "z[3]": GRID["z2"]}, 0.2, parameters={"n": 5}, **more
    ),
    "tangled": lambda **more: otdgen.ftle(runpy.run_path(TANGLED_FILE)["system"], TANGLED_GRID, 1, **more),
    "spectrum": lambda **more: otdgen.spectrum("lorenz63", {"rho": np.linspace(2, 9, 32)}, 5, rank=2, **more),
}

# In format 1 these starts did not follow the parameters.
FROZEN_STARTS = {
    "field_start": lambda **more: otdgen.ftle(
        "lorenz96", {"F": np.linspace(7, 8, 32)}, 0.2, parameters={"n": 5}, **more
    ),
    "state_start": lambda **more: otdgen.ftle(_shifted(), {"v": np.linspace(0, 1, 32)}, 1, parameters={"a": 2}, **more),
}

COMMANDS = {
    "ftle_command": ["ftle", str(SYSTEM_FILE), "-T", "3", "--grid", "x=-1:1:4", "--grid", "v=0:pi:8", "--set", "d=0.2"],
    "tangled_command": ["ftle", str(TANGLED_FILE), "-T", "1", "--grid", "x=0:1:4", "--grid", "v=0:1:8"],
    "spectrum_command": ["spectrum", "lorenz63", "-T", "5", "--grid", "rho=2:9:32"],
}


def _shifted():
    x, v, a = sp.symbols("x v a")
    return otdgen.System({x: v, v: -a * sp.sin(x)}, {a: 1}, start={x: a / 2, v: 0})


def _interrupt(store):
    """As a kill leaves it: half the blocks are done, and the next has all but its status."""
    count = len(list((store / "status" / "c").iterdir()))
    for chunks in store.glob("*/c"):
        if chunks.parent.name in ("exponents", "state", "status", "error", "dimension", "points", "uncertainty"):
            for block in range(count // 2 + (chunks.parent.name != "status"), count):
                path = chunks / str(block)
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def write_fixtures(folder):
    scratch = Path(tempfile.mkdtemp())
    for name, run in FINISHED.items():
        result = run()
        for path in (folder / f"{name}.nc", folder / f"{name}.npz", scratch / f"{name}.zarr"):
            result.save(path)
    for name, run in (UNFINISHED | FROZEN_STARTS).items():
        run(store=scratch / f"unfinished_{name}.zarr")
    for name, command in COMMANDS.items():
        output = scratch / f"unfinished_{name}.zarr"
        subprocess.run([sys.executable, "-m", "otdgen", *command, "-o", output], check=True)
    for store in scratch.iterdir():
        if store.name.startswith("unfinished"):
            _interrupt(store)
        shutil.make_archive(str(folder / store.name), "gztar", store, owner="root", group="root")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    write_fixtures(Path(sys.argv[1]))
