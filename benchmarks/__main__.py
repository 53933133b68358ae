import argparse
import importlib
import os
import platform
import re
from pathlib import Path

PARTS = (
    "peers",
    "overheads",
    "large",
    "networks",
    "windows",
    "jumps",
    "mechanisms",
    "measured",
    "stiff",
    "pdes",
    "workflow",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Measure the figures of docs/performance.md, against their targets."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (all)")
    parts = parser.parse_args().parts or PARTS
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    # Before NumPy loads: every side gets one thread.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    import otdgen
    from otdgen.runtime.interface import model_of

    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    lanes = model_of(otdgen.build("abc_flow")).lanes
    print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {lanes} lanes")
    for part in parts:
        importlib.import_module(f"benchmarks.{part}").main()
