"""Keeps a command's outputs from replacing its inputs."""

import contextlib
import functools
import glob
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from otdgen.errors import InputError
from otdgen.output.files import is_result

_watchers: list[list[str]] = []


@functools.cache
def _watch_open() -> None:
    """Only this shows what a system file reads. Python cannot remove a hook, so there is one for the process."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            for opened in _watchers:
                opened.append(os.fsdecode(arguments[0]))

    sys.addaudithook(note)


@contextlib.contextmanager
def protected(options: Namespace) -> Iterator[None]:
    """Refuse an output that the command names as an input, or that is read in this block. A result may be replaced."""
    given = {"-o": options.output, "--plot": options.plot}
    outputs = {flag: Path(os.path.expanduser(name)) for flag, name in given.items() if name}
    outputs = {flag: path for flag, path in outputs.items() if os.path.exists(path)}
    if not outputs:
        yield
        return
    # Libraries in C open their files unseen.
    named = [path for name in map(os.path.expanduser, options.system) for path in (name, *glob.glob(name))]
    _refuse(outputs, [*named, *(item.rpartition("=")[2].strip() for item in options.set)])
    _watch_open()
    opened: list[str] = []
    _watchers.append(opened)
    try:
        yield
    finally:
        _watchers.pop()
    _refuse(outputs, opened)


def _refuse(outputs: dict[str, Path], inputs: list[str]) -> None:
    for flag, output in outputs.items():
        for name in dict.fromkeys(inputs):
            if os.path.exists(name) and output.samefile(name) and not is_result(output):
                raise InputError(
                    f"{flag} {output} would replace {name}, which is an input of this command. Choose another name."
                )
