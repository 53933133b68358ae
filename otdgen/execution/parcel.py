"""A job on its way to a cluster: what its blocks share travels to each worker once, and the rest with each block."""

import io
import pickle
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from otdgen.execution.job import Job
from otdgen.toolchain import modules, systems

_unpacking = threading.Lock()


class Parcel:
    """The source of the module, and the arrays that are the same in every block.

    Dask cannot see its size. If it could, it would pile the blocks on the first worker to spare the transfer.
    """

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._contents: list[Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._pickled,)

    def job(self, part: bytes) -> Job:
        """On a worker: the job of one block, from what Packer.part made."""
        with _unpacking:
            if self._contents is None:
                source, *arrays = pickle.loads(self._pickled)
                self._contents = [systems.build(modules.load(source)), *arrays]
        contents = self._contents

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, place: int) -> Any:
                return contents[place]

        job: Job = Unpickler(io.BytesIO(part)).load()
        return job


class Packer:
    def __init__(self, job: Job) -> None:
        self._job = job
        whole = _arrays_in(job)
        self._shared = [array for key, array in _arrays_in(job.part(range(1))).items() if key in whole]
        self._places = {id(thing): place for place, thing in enumerate([job.module, *self._shared])}

    def parcel(self) -> Parcel:
        return Parcel(pickle.dumps([systems.source_of(self._job.module), *self._shared], pickle.HIGHEST_PROTOCOL))

    def part(self, block: range) -> bytes:
        return _pickled(self._job.part(block), lambda thing: self._places.get(id(thing)))


def _pickled(job: Job, place_of: Callable[[Any], int | None]) -> bytes:
    """With a number in the stead of each object that has a place."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, thing: Any) -> int | None:
            return place_of(thing)

    file = io.BytesIO()
    Pickler(file, pickle.HIGHEST_PROTOCOL).dump(job)
    return file.getvalue()


def _arrays_in(job: Job) -> dict[int, np.ndarray]:
    """By identity, however deep they lie."""
    found = {}

    def note(thing: Any) -> int | None:
        if isinstance(thing, np.ndarray):
            found[id(thing)] = thing
        return 0 if isinstance(thing, np.ndarray | ModuleType) else None

    _pickled(job, note)
    return found
