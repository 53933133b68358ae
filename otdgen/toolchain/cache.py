"""The cache: a folder for each key, built in private and published by rename, so that readers need no lock."""

import contextlib
import fcntl
import functools
import hashlib
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from otdgen.errors import BuildError

_CHECKSUMS = "checksums"
# Only what matches is ever deleted, since OTDGEN_CACHE may name a folder that holds other things.
_OWN = re.compile(r"otdgen-[\w-]+-[0-9a-f]{24}(\.lock|\.part-\w+)?")
_ABANDONED_AFTER = 24 * 3600


def digest(*parts: str | bytes) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part if isinstance(part, bytes) else os.fsencode(part)).digest())
    return total.hexdigest()[:24]


def root() -> Path:
    if os.environ.get("OTDGEN_CACHE"):
        return Path(os.path.expanduser(os.environ["OTDGEN_CACHE"])).absolute()
    base = "~/Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(base), "otdgen").absolute()


@functools.cache
def _spare_root() -> Path:
    """Stands in for a cache that cannot be written, until the process ends."""
    import atexit
    import tempfile

    folder, owner = tempfile.mkdtemp(prefix="otdgen-"), os.getpid()
    # A forked child must not remove what its parent still uses.
    atexit.register(lambda: _remove(Path(folder)) if os.getpid() == owner else None)
    return Path(folder)


def _entry_name(label: str, key: str) -> str:
    return f"otdgen-{re.sub(r'[^A-Za-z0-9_]', '_', label)[:40]}-{key}"


def _checksums(folder: Path) -> str:
    files = sorted(path for path in folder.iterdir() if path.name != _CHECKSUMS and not path.name.startswith("."))
    return "".join(f"{digest(path.read_bytes())} {path.name}\n" for path in files)


def _is_whole(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUMS).read_bytes() == _checksums(folder).encode() != b""
    except OSError:
        return False


def find(label: str, key: str) -> Path | None:
    folder = root() / _entry_name(label, key)
    return folder if _is_whole(folder) else None


def find_newest(label: str, key_start: str) -> Path | None:
    whole = [folder for folder in root().glob(f"{_entry_name(label, key_start)}*") if _is_published(folder)]
    return max(whole, key=lambda folder: folder.stat().st_mtime, default=None)


def _is_published(folder: Path) -> bool:
    return not folder.suffix and _is_whole(folder)


def entry(label: str, key: str, fill: Callable[[Path], object]) -> Path:
    """The folder of an entry. If it is missing or damaged, `fill` writes it."""
    name = _entry_name(label, key)
    try:
        return find(label, key) or _make(root() / name, fill)
    except OSError:
        try:
            return _make(_spare_root() / name, fill)
        except OSError as error:
            raise BuildError(f"Cannot write to the cache {root()} or a temporary folder: {error}. "
                             "Set OTDGEN_CACHE to a writable folder.") from None  # fmt: skip


def _make(folder: Path, fill: Callable[[Path], object]) -> Path:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with _locked(folder.with_name(f"{folder.name}.lock")):
        if _is_whole(folder):
            return folder
        _sweep(folder.parent)
        private = folder.with_name(f"{folder.name}.part-{os.urandom(6).hex()}")
        private.mkdir()
        try:
            fill(private)
            (private / _CHECKSUMS).write_text(_checksums(private))
            if not _is_whole(folder):
                _remove(folder)
                private.rename(folder)
        except OSError:
            # Without a working lock, another process may have won the race.
            if not _is_whole(folder):
                raise
        finally:
            _remove(private)
    return folder


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Only saves duplicate work. The system drops it when its holder dies, and some file systems have none."""
    with open(path, "ab") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _sweep(folder: Path) -> None:
    for path in folder.glob("otdgen-*.part-*"):
        with contextlib.suppress(OSError):
            if _OWN.fullmatch(path.name) and time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                _remove(path)


def contents() -> list[Path]:
    return sorted(path for path in root().glob("otdgen-*") if _OWN.fullmatch(path.name))


def clear() -> None:
    for path in contents():
        _remove(path)
