"""Computes blocks on Python threads. The engine releases the GIL."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from otdgen.engine import CancelledError
from otdgen.execution import limits, memory
from otdgen.execution.job import Job
from otdgen.methods.task import Arrays

# So that a block's arrays stay in the second-level cache.
_MOST_POINTS = 4096

# Called from any thread, with a finished block.
Receiver = Callable[[range, Arrays], None]


def thread_count(job: Job, wanted: int | None) -> int:
    memory.check_job(job, limits.memory(), "this process")
    fitting = limits.memory() // 2 // memory.job_bytes(job)
    return max(1, min(wanted or limits.cores(), fitting, -(-job.count // job.width)))


def team_size(threads: int, wanted: int | None) -> int:
    """The threads that have no point to take help with the others' trajectories."""
    return (wanted or limits.cores()) // threads


def shrinking_blocks(job: Job, threads: int) -> Iterator[range]:
    """Large blocks first, and small ones last, so that the threads finish together."""
    width = job.width
    smallest = width * (1 + job.count // (128 * width * threads))
    largest, first = min(job.most_points(), _MOST_POINTS), 0
    while first < job.count:
        share = -(-(job.count - first) // (3 * threads - 2) // width) * width
        size = min(max(share, smallest), largest)
        yield range(first, min(first + size, job.count))
        first += size


def run_on_threads(
    job: Job, blocks: Iterator[range], threads: int, team: int, receive: Receiver, report: Callable[[float], None]
) -> None:
    """The calling thread is the first of them, and the one that reports progress.

    Each may share a large trajectory out among `team` threads, itself included.
    """
    shared = replace(job.new_run(), threads=team)
    lock, finished = threading.Lock(), [0] * threads

    def tell() -> None:
        report(sum(finished) + sum(run.progress[0] for run in runs))

    runs = [replace(shared, on_poll=tell), *(replace(shared, progress=np.zeros(1)) for _ in range(1, threads))]

    def work(index: int) -> None:
        try:
            while not shared.cancelled[0]:
                with lock:
                    block = next(blocks, None)
                if block is None:
                    break
                receive(block, job.part(block).compute(runs[index]))
                runs[index].progress[0] = 0
                finished[index] += len(block)
                runs[index].on_poll()
        except CancelledError:
            pass
        except BaseException as error:
            shared.raised.append(error)
            shared.cancelled[0] = 1

    helpers = [threading.Thread(target=work, args=(index,), name="otdgen") for index in range(1, threads)]
    try:
        for helper in helpers:
            helper.start()
        work(0)
        for helper in helpers:
            while helper.is_alive():
                helper.join(0.1)
                tell()
    finally:
        shared.cancelled[0] = 1
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if shared.raised:
        raise shared.raised[0]
