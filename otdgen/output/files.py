"""Writing a Record by its extension, so that a failure leaves any earlier file whole, and reading it back."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.errors import InputError, OtdgenError
from otdgen.output.record import Record, from_attributes, to_dataset

FORMATS = (".nc", ".zarr", ".npz", ".csv")


def is_store(path: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return "otdgen_version" in json.loads((path / "zarr.json").read_bytes())["attributes"]
    return False


def writable_path(given: Any, formats: Sequence[str] = FORMATS) -> Path:
    """Refuse, before any work is done, a path that could not be written."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(given).__name__}.")
    path = Path(os.path.expanduser(given))
    if path.suffix.lower() not in formats:
        raise InputError(f"Cannot tell the format of {given}. End it with one of {', '.join(formats)}.")
    try:
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {given}: there is no folder {path.parent}. Create it first.")
        if path.exists() and path.is_dir() != (path.suffix.lower() == ".zarr"):
            raise InputError(
                f"Cannot write {given}: it is a {'folder' if path.is_dir() else 'file'}. Choose another name."
            )
        if path.is_dir() and not is_store(path) and any(path.iterdir()):
            raise InputError(
                f"Cannot write {given}: it holds something that otdgen did not write. Choose another name."
            )
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {given}: it is read-only. Choose another name.")
        probe = _private_name(path.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {given}: {error.strerror}. Choose another place.") from None
    return path


def _private_name(path: Path) -> Path:
    return path.with_name(f".otdgen-{os.urandom(6).hex()}{path.suffix.lower()}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a private name to write to, which takes the place of `path` only if all goes well."""
    target = path.resolve()
    private, old = _private_name(target).with_suffix(path.suffix.lower()), _private_name(target)
    try:
        yield private
        if target.exists():
            shutil.copymode(target, private)
        # A folder cannot be renamed over another that has contents.
        if target.is_dir():
            target.rename(old)
        try:
            private.replace(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    except (OSError, RuntimeError) as error:
        raise OtdgenError(f"Cannot write {path}: {error}. Any earlier file of that name is unchanged.") from error
    finally:
        shutil.rmtree(private, ignore_errors=True)
        with suppress(OSError):
            private.unlink()


def save(record: Record, given: Any) -> None:
    path = writable_path(given)
    with replacing(path) as private:
        if private.suffix == ".nc":
            to_dataset(record, for_file=True).to_netcdf(private, engine="netcdf4")
        elif private.suffix == ".npz":
            _write_npz(record, private)
        elif private.suffix == ".csv":
            from otdgen.output.spreadsheet import write_csv

            write_csv(record, private)
        else:
            from otdgen.output.store import write_whole

            write_whole(record, private)


def _write_npz(record: Record, path: Path) -> None:
    import zipfile

    axes, own = record.names(for_file=True)
    arrays = {own[name]: record.arrays[name] for name in record.dimensions}
    arrays |= {axes[name]: values for name, values in record.axes.items()}
    arrays["_attributes"] = np.array(json.dumps(record.attributes(for_file=True)))
    # Not numpy.savez, whose keywords would clash with an axis named `file`.
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read(given: Any) -> Record:
    path = Path(os.path.expanduser(given))
    if path.suffix.lower() not in FORMATS[:3]:
        raise InputError(
            f"Cannot open {given}: results are read from {', '.join(FORMATS[:3])}. CSV is for other tools."
        )
    if not path.exists():
        raise InputError(f"There is no result {given}. Check the path.")
    try:
        return _read(path)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{given} does not fit in memory. Open it with xarray, which reads parts.") from None
    except Exception as error:
        # Each library has its own errors for a damaged file.
        raise InputError(f"Cannot read {given}, which is damaged or not an otdgen result: {error}") from error


def _read(path: Path) -> Record:
    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            attributes = json.loads(archive["_attributes"].item()) if "_attributes" in archive else {}
            return from_attributes(attributes, archive.__getitem__, path)
    if path.suffix.lower() == ".nc":
        import xarray

        with xarray.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            return from_attributes(dataset.attrs, lambda name: dataset[name].values, path)
    from otdgen.output.store import Store

    record = Store(path, mode="r").record
    return replace(record, arrays=dict(record.arrays))
