"""How much memory a run needs, so that one that cannot fit is refused before it starts."""

import contextlib
import functools
import os
import resource
from pathlib import Path

from otdgen.errors import InputError
from otdgen.methods.task import Task
from otdgen.runtime.interface import Model


@functools.cache
def available() -> int:
    """The machine's memory, or less under a container's or the process's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def thread_bytes(model: Model, task: Task, n: int) -> int:
    """The engine's workspace: three copies of the columns, two of R, the stages and their Jacobians."""
    k = min(task.columns(n), n)
    stages = 13 * task.coupled_columns()
    return 8 * (1 if model.along else model.lanes) * (n * (3 * k + stages + 80) + 2 * k * k) + task.point_bytes(n)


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
    needed, limit = count * task.output_bytes(n), available()
    if needed > 0.8 * limit:
        raise InputError(
            f"The result for {count:,} points would need {_size(needed)} of memory, and there are {_size(limit)}. "
            "Use fewer points, or write it to disk as it is computed with store= or -o run.zarr."
        )


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB"
