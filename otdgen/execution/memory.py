"""How much memory a run needs, so that one that cannot fit is refused before it starts."""

from otdgen.errors import InputError
from otdgen.execution import limits
from otdgen.execution.job import Job
from otdgen.methods.task import Task
from otdgen.runtime.interface import Model

_KEPT_JACOBIANS = 16  # one for each stage of a step, and a few to look for kinks
_PDE_COPIES = 150  # of the state, roughly: the coefficients of a step, and the Jacobians on the fine grid


def thread_bytes(model: Model, task: Task, n: int) -> int:
    """The engine's workspace: three copies of the columns, two of R, the stages and their Jacobians."""
    k = min(task.columns(n), n)
    stages = 13 * task.coupled_columns()
    if "space" in model.description:
        stages = 12 * k + _PDE_COPIES
    return 8 * (1 if model.along else model.lanes) * (n * (3 * k + stages + 80) + 2 * k * k) + task.point_bytes(n)


def job_bytes(job: Job) -> int:
    """As thread_bytes. With the tables at hand it also counts sums over pairs, which may far outnumber the states."""
    needed = thread_bytes(job.model, job.task, job.n)
    if job.model.description.get("sums"):
        needed += _KEPT_JACOBIANS * 8 * job.model.lanes * job.model.bind(job.parameters).layout.entries
    return needed


def check_job(job: Job, limit: int, holder: str) -> None:
    check_thread(job.model, job.task, job.n, limit, holder)
    if job_bytes(job) > limit:
        raise InputError(
            f"The terms of the sums would need {_size(job_bytes(job))} of memory, and {holder} has {_size(limit)}. "
            "Lower the size, or give the sums sparse weights."
        )


def check_thread(model: Model, task: Task, n: int, limit: int, holder: str) -> None:
    needed = thread_bytes(model, task, n)
    if needed > limit:
        fix = "Lower rank=, the size, or the number of times."
        if task.rank is None:
            fix = "A full run holds n × n matrices: ask for the leading exponents with rank=2, and refine=True."
        raise InputError(
            f"One trajectory of {n:,} states would need {_size(needed)} of memory, "
            f"and {holder} has {_size(limit)}. {fix}"
        )


def check_output(task: Task, n: int, count: int) -> None:
    needed, limit = count * task.output_bytes(n), limits.memory()
    if needed > 0.8 * limit:
        raise InputError(
            f"The result for {count:,} points would need {_size(needed)} of memory, and there are {_size(limit)}. "
            "Use fewer points, or write it to disk as it is computed with store= or -o run.zarr."
        )


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
