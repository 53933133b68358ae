"""Where a result may be written, and how, so that a failure leaves any earlier file whole."""

import errno
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from otdgen.errors import InputError, OtdgenError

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
def replacing(path: Path, only_if_free: bool = False) -> Iterator[Path]:
    """Yields a private name to write to, which takes the place of `path` only if all goes well.

    only_if_free: if `path` is by then a folder with contents, leave it, and drop what was written.
    """
    target = path.resolve()
    private, old = _private_name(target).with_suffix(path.suffix.lower()), _private_name(target)
    try:
        yield private
        if target.exists():
            shutil.copymode(target, private)
        # A folder cannot be renamed over another that has contents.
        if target.is_dir() and not only_if_free:
            target.rename(old)
        try:
            private.replace(target)
        except OSError as error:
            if not only_if_free or error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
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
