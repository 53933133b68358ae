"""The files that are written beside a system's source when it is compiled. They put the runtime's Python into it."""

import functools

from otdgen.package import RUNTIME
from otdgen.runtime.model import Job

_LAST_INCLUDE = 'include "evaluate.pxi"'


def files_for(source: str) -> dict[str, str]:
    """By name. The engine needs none, and so is not rebuilt when they change."""
    return _files() if _LAST_INCLUDE in source else {}


@functools.cache
def _files() -> dict[str, str]:
    sources = {f"otdgen.runtime.{path.stem}": path.read_text("utf-8") for path in sorted(RUNTIME.glob("*.py"))}
    loader = sources.pop("otdgen.runtime.loader")
    return {
        **{path.name: path.read_text("utf-8") for path in sorted(RUNTIME.glob("*.pxi"))},
        "runtime_python.h": f"static const char OTD_PYTHON[] = {_c_string(f'{loader}SOURCES = {sources!a}')};\n",
        "jobs.pxi": "cdef enum Job:\n" + "".join(f"    {job.name} = {job.value}\n" for job in Job),
    }


def _c_string(text: str) -> str:
    # A question mark could start a trigraph.
    for plain, escaped in (("\\", "\\\\"), ('"', '\\"'), ("?", "\\?"), ("\n", "\\n")):
        text = text.replace(plain, escaped)
    return f'"{text}"'
