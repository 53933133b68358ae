"""Writing a Record by its extension, and reading it back."""

import json
import os
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.engine.status import Status
from otdgen.errors import InputError
from otdgen.output import netcdf
from otdgen.output.paths import FORMATS, replacing, writable_path
from otdgen.output.reading import from_dataset
from otdgen.output.record import Record, read_layout, status_name
from otdgen.output.spreadsheet import write_csv


def saving_path(given: Any) -> Path:
    """Refuse a path that could not be written, or a result to which the user has added something."""
    path = writable_path(given)
    if added := _additions(path):
        raise InputError(
            f"Cannot write {given}: it holds {', '.join(added[:5])}, which otdgen did not write and would be lost. "
            "Choose another name, or delete it first."
        )
    return path


def is_result(path: Path) -> bool:
    """Whether otdgen wrote it, and nothing was added."""
    if path.suffix.lower() == ".csv" and path.is_file():
        with path.open("rb") as file:
            return any(line.startswith(b"# otdgen_version: ") for line in file)
    return _additions(path) == []


def _additions(path: Path) -> list[str] | None:
    suffix = path.suffix.lower()
    if suffix not in FORMATS[:3] or not path.exists():
        return None
    try:
        if suffix == ".zarr":
            attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
            held = {entry.name for entry in path.iterdir()} - {"zarr.json", ".DS_Store"}
        elif suffix == ".npz":
            with np.load(path, allow_pickle=False) as archive:
                attributes, held = _npz_attributes(archive), set(archive) - {"_attributes"}
        else:
            attributes, held = netcdf.contents(path)
        layout = json.loads(attributes["layout"])
    except Exception:
        # Not a result, or a damaged one, which each library reports in its own way. A file is replaced as any is.
        return None
    return sorted(held - {*layout["axes"].values(), *layout["names"].values(), *layout.get("derived", ())})


def save(record: Record, given: Any) -> None:
    path = saving_path(given)
    if path.suffix.lower() == ".zarr":
        _save_store(record, path)
        return
    with replacing(path) as private:
        {".nc": netcdf.write, ".npz": _write_npz, ".csv": write_csv}[private.suffix](record, private)


def _save_store(record: Record, path: Path) -> None:
    from otdgen.output.folder import Folder
    from otdgen.output.new_store import write_whole

    with ExitStack() as stack:
        if path.is_dir():
            stack.enter_context(closing(Folder(path))).lock()
        with replacing(path) as private:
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
        return _without_pending_numbers(_read(path))
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{given} does not fit in memory. Open it with xarray, which reads parts.") from None
    except Exception as error:
        # Each library has its own errors for a damaged file.
        raise InputError(f"Cannot read {given}, which is damaged or not an otdgen result: {error}") from error


def _read(path: Path) -> Record:
    if path.suffix.lower() == ".npz":
        return _read_npz(path)
    import xarray

    # Packed and masked values are decoded. Times stay the numbers that the run had.
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    if path.suffix.lower() == ".nc":
        with xarray.open_dataset(path, engine="netcdf4", **options) as dataset:
            return from_dataset(dataset, path)
    from otdgen.output.chunks import with_losses_marked

    with xarray.open_dataset(path, engine="zarr", consolidated=False, **options) as dataset:
        return from_dataset(with_losses_marked(dataset, path), path)


def _npz_attributes(archive: Any) -> dict[str, Any]:
    return json.loads(archive["_attributes"].item()) if "_attributes" in archive else {}


def _read_npz(path: Path) -> Record:
    with np.load(path, allow_pickle=False) as archive:
        attributes = _npz_attributes(archive)
        layout = read_layout(attributes, path)
        arrays = {name: archive[layout["names"][name]] for name in layout["dimensions"]}
        axes = {name: archive[stored] for name, stored in layout["axes"].items()}
    record = Record(arrays, layout["dimensions"], axes, json.loads(attributes["settings"]))
    for name, inner in record.dimensions.items():
        if arrays[name].shape != (*record.shape, *inner.values()):
            raise ValueError(f"{name} does not have the shape of its axes")
    return record


def _without_pending_numbers(record: Record) -> Record:
    """A block that was cut off or damaged may have some of its arrays, and they cannot be trusted."""
    arrays = dict(record.arrays)
    for name, values in record.arrays.items():
        if name != "points" and not name.endswith("status") and status_name(name) in arrays:
            pending = arrays[status_name(name)] == Status.PENDING
            if pending.any():
                arrays[name] = values.copy()
                arrays[name][pending] = np.nan
    return replace(record, arrays=arrays)
