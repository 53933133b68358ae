"""The value of --set: a number, or a file that holds an array parameter."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.cli import numbers
from otdgen.errors import InputError

_SUFFIXES = (".npy", ".npz", ".mtx", ".csv", ".txt")


def number_or_array(text: str) -> Any:
    path = Path(text.strip())
    if path.suffix.lower() not in _SUFFIXES:
        return numbers.real_or_complex(text)
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            return _read(path)
    except (OSError, ValueError, EOFError, KeyError, UserWarning, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(
            f"Cannot read an array from {path}: {cause}. Write it with numpy.save, scipy.sparse.save_npz, "
            "in Matrix Market form, or as rows of numbers with no header."
        ) from None


def _read(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix == ".mtx":
        from scipy.io import mmread

        return mmread(path)
    if suffix in (".csv", ".txt"):
        return np.loadtxt(path, delimiter="," if suffix == ".csv" else None, ndmin=1, encoding="utf-8-sig")
    content = np.load(path)
    if isinstance(content, np.ndarray):
        return content
    with content:
        if "format" in content and "shape" in content:
            from scipy.sparse import load_npz

            return load_npz(path)
        if len(content) != 1:
            raise ValueError(f"it holds {len(content)} arrays, not one")
        return content[content.files[0]]
