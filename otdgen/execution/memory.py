"""How much memory a run needs, so that one that cannot fit is refused before it starts."""

import contextlib
import functools
import math
import os
import resource
from pathlib import Path

from otdgen.errors import InputError
from otdgen.methods.tasks import FtleTask, Task
from otdgen.runtime.interface import Model


@functools.cache
def available() -> int:
    """The machine's memory, or less under a container's or the process's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def output_bytes(task: Task, n: int) -> int:
    """Per point."""
    return sum(8 * math.prod(axes.values()) for name, axes in task.dimensions(n).items() if name != "status") + 1


def point_bytes(task: Task, n: int) -> int:
    """What a point takes while its block is computed."""
    columns = task.columns(n)
    if isinstance(task, FtleTask) and (task.refine or task.gradient == "differences"):
        return 8 * (8 * columns * (n + columns) + 1000) * task.T.size
    return 3 * output_bytes(task, n) + 8 * (n + 20 * columns + (0 if task.rank is None else 2 * columns * n))


def thread_bytes(model: Model, task: Task, n: int) -> int:
    """The engine's workspace: three copies of the columns, two of R, the stages and their Jacobians."""
    k = min(task.columns(n), n)
    stages = 13 * k if getattr(task, "gradient", "otd") == "otd" and task.rank else 0
    return 8 * (1 if model.along else model.lanes) * (n * (3 * k + stages + 80) + 2 * k * k) + point_bytes(task, n)


def check_thread(model: Model, task: Task, n: int) -> None:
    needed, limit = thread_bytes(model, task, n), available()
    if needed > limit:
        fix = "Lower rank=, the size, or the number of times."
        if task.rank is None:
            fix = "A full run holds n × n matrices: ask for the leading exponents with rank=2, and refine=True."
        raise InputError(
            f"One trajectory of {n:,} states would need {_size(needed)} of memory, and there are {_size(limit)}. {fix}"
        )


def check_output(task: Task, n: int, count: int) -> None:
    needed, limit = count * output_bytes(task, n), available()
    if needed > 0.8 * limit:
        raise InputError(
            f"The result for {count:,} points would need {_size(needed)} of memory, and there are {_size(limit)}. "
            "Use fewer points, or write it to disk as it is computed with store= or -o run.zarr."
        )


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB"
