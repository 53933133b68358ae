"""The otdgen command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from otdgen.cli.parser import parse
from otdgen.errors import OtdgenError


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"otdgen: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show must not end a finished run.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            options = parse(sys.argv[1:] if argv is None else argv)
            code = int(options.run(options) or 0)
            sys.stdout.flush()
            return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OtdgenError, OSError) as error:
        print(f"otdgen: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("otdgen: out of memory. Use fewer points or threads, --rank, or -o run.zarr.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("otdgen: interrupted", file=sys.stderr)
        return 130
