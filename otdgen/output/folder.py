"""The files of a store, reached through a handle on its folder.

A path can come to mean another store while a run lasts. The handle cannot, so a run writes only where it began.
"""

import fcntl
import os
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from zarr.buffer import default_buffer_prototype

from otdgen.errors import InputError


class Folder(MutableMapping[str, Any]):
    """From Zarr's keys to its buffers, as a zarr.storage.MemoryStore takes them."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._handle = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        self._locked = False

    def lock(self) -> None:
        """Until it is closed, or the process ends in any way."""
        try:
            fcntl.flock(self._handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._locked = True
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it, stop it, or choose another name."
            ) from None
        except OSError:
            # Some network file systems have no locks. Only runs with equal settings can then share the store.
            pass

    def close(self) -> None:
        if self._locked:
            # A forked child would otherwise keep the lock.
            fcntl.flock(self._handle, fcntl.LOCK_UN)
        # A thread that writes late must not find the number in use for another folder.
        handle, self._handle = self._handle, -1
        os.close(handle)

    def is_in_place(self) -> bool:
        try:
            return os.path.samestat(self.path.stat(), os.fstat(self._handle))
        except OSError:
            return False

    def _open(self, key: str, flags: int) -> int:
        return os.open(key, flags, 0o666, dir_fd=self._handle)

    def __contains__(self, key: object) -> bool:
        return os.access(str(key), os.F_OK, dir_fd=self._handle)

    def __getitem__(self, key: str) -> Any:
        try:
            with open(key, "rb", opener=self._open) as file:
                return default_buffer_prototype().buffer.from_bytes(file.read())
        except (FileNotFoundError, NotADirectoryError):
            raise KeyError(key) from None

    def __setitem__(self, key: str, value: Any) -> None:
        # Not the array's own folder: where that is gone, the store is being deleted.
        for parent in reversed(PurePosixPath(key).parents[:-2]):
            with suppress(FileExistsError):
                os.mkdir(parent, dir_fd=self._handle)
        private = f"{key}.{os.urandom(6).hex()}.partial"
        try:
            with open(private, "wb", opener=self._open) as file:
                file.write(value.as_numpy_array().data)
            os.replace(private, key, src_dir_fd=self._handle, dst_dir_fd=self._handle)
        except BaseException:
            with suppress(OSError):
                del self[private]
            raise

    def __delitem__(self, key: str) -> None:
        os.unlink(key, dir_fd=self._handle)

    def __iter__(self) -> Iterator[str]:
        for folder, _, names, _ in os.fwalk(dir_fd=self._handle):
            yield from (str(PurePosixPath(folder, name)) for name in names)

    def __len__(self) -> int:
        return sum(1 for _ in self)
