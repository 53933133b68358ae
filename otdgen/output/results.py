"""Every kind of result, by the name that its files record."""

import os
from typing import Any

import numpy as np

from otdgen.engine.status import Status
from otdgen.errors import warn
from otdgen.output import files
from otdgen.output.comparison import Comparison
from otdgen.output.covariant import CovariantResult
from otdgen.output.ftle import FtleResult
from otdgen.output.otd import OtdResult
from otdgen.output.result import Result
from otdgen.output.spectrum import SpectrumResult

KINDS: dict[str, type[Result]] = {
    "ftle": FtleResult,
    "compare": Comparison,
    "spectrum": SpectrumResult,
    "otd": OtdResult,
    "covariant": CovariantResult,
}


def open_result(path: str | os.PathLike[str]) -> Any:
    """Read a result from .nc, .zarr or .npz."""
    record = files.read(path)
    pending = np.any([record.arrays[name] == Status.PENDING for name in record.arrays if name.endswith("status")], 0)
    if pending.any():
        warn(
            f"{pending.sum()} of {pending.size} points in {path} are not computed yet, or were lost. "
            "Repeat the run to finish it.",
            RuntimeWarning,
        )
    return KINDS[record.settings["kind"]](record)
