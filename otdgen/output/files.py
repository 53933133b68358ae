"""Writing a Record by its extension, and reading it back."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.errors import InputError
from otdgen.output.paths import FORMATS, replacing, writable_path
from otdgen.output.record import Record, from_attributes, to_dataset
from otdgen.output.spreadsheet import write_csv


def save(record: Record, given: Any) -> None:
    path = writable_path(given)
    with replacing(path) as private:
        if private.suffix == ".nc":
            to_dataset(record, for_file=True).to_netcdf(private, engine="netcdf4")
        elif private.suffix == ".npz":
            _write_npz(record, private)
        elif private.suffix == ".csv":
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
