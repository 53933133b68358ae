"""Computes blocks on Python threads. The engine releases the GIL, and the calling thread stays free for Ctrl-C."""

import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from otdgen.analysis import memory
from otdgen.analysis.job import Job
from otdgen.analysis.tasks import Arrays
from otdgen.engine import CancelledError

# Called from any thread, with a finished block.
Receiver = Callable[[range, Arrays], None]


def thread_count(job: Job, wanted: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    fitting = memory.available() // 2 // memory.thread_bytes(job.model, job.task, job.n)
    return max(1, min(wanted or cores, fitting, job.count))


def shrinking_blocks(job: Job, threads: int) -> Iterator[range]:
    """Large blocks first, and small ones last, so that the threads finish together."""
    width = 1 if job.model.along else job.model.lanes
    largest, first = max(job.block_points(), 1), 0
    while first < job.count:
        share = -(-(job.count - first) // (3 * threads - 2) // width) * width
        size = min(max(share, width * (1 + job.count // (256 * width * threads))), max(largest, min(width, 8)))
        yield range(first, min(first + size, job.count))
        first += size


def run_on_threads(
    job: Job, blocks: Iterator[range], threads: int, receive: Receiver, report: Callable[[float], None]
) -> None:
    shared, lock, failures = job.new_run(), threading.Lock(), []
    runs = [replace(shared, progress=np.zeros(1)) for _ in range(threads)]
    finished, idle = [0] * threads, threading.Semaphore(0)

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
        except CancelledError:
            pass
        except BaseException as error:
            failures.append(error)
            shared.cancelled[0] = 1
        finally:
            idle.release()

    workers = [threading.Thread(target=work, args=(index,), name="otdgen") for index in range(threads)]
    try:
        for worker in workers:
            worker.start()
        for _ in workers:
            while not idle.acquire(timeout=0.1):
                report(sum(finished) + sum(run.progress[0] for run in runs))
    finally:
        shared.cancelled[0] = 1
        for worker in workers:
            if worker.is_alive():
                worker.join()
    if failures:
        raise failures[0]
