"""A frame for each starting time or horizon, as GIF or MP4."""

import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.errors import InputError, OtdgenError
from otdgen.output import paths
from otdgen.output.plots.figures import DOTS_PER_INCH, PICTURES
from otdgen.output.plots.style import Style
from otdgen.progress import Progress

_MOVIES = (".gif", ".mp4")


def is_movie(path: Any) -> bool:
    return str(path).lower().endswith(_MOVIES)


def plot_path(given: Any, style: Style, times: Mapping[str, Any]) -> tuple[Path | None, str | None]:
    """The checked path of a picture or a movie, and which of the `times`, t0 or T, a movie runs over."""
    path = None if given is None else paths.writable_path(given, (*PICTURES, *_MOVIES))
    if path is None or not is_movie(path):
        if style.over is not None:
            raise InputError("over= is for a movie. Give a path that ends with .gif or .mp4.")
        return path, None
    if style.over not in (None, "t0", "T"):
        raise InputError(f"A movie runs over 't0' or 'T', not {style.over!r}.")
    choices = ["t0", "T"] if style.over is None else [style.over]
    sequences = [name for name in choices if np.ndim(times.get(name, 0))]
    if not sequences:
        raise InputError(f"A movie needs a sequence for {' or '.join(choices)}. Run with one, or save a .png.")
    _writer(path, style)
    return path, max(sequences, key=lambda name: len(times[name]) > 1)


def _writer(path: Path, style: Style) -> Any:
    from matplotlib.animation import FFMpegWriter, PillowWriter

    fps: Any = style.fps
    if path.suffix.lower() == ".gif":
        return PillowWriter(fps)
    if not FFMpegWriter.isAvailable():
        raise InputError(f"Writing {path} needs ffmpeg, which is not on the PATH. Install it, or save a .gif.")
    return FFMpegWriter(fps)


def save_movie(figure: Any, path: Path, style: Style, count: int, draw_frame: Callable[[int], None]) -> None:
    writer = _writer(path, style)
    with paths.replacing(path) as private, Progress(path.name, count) as progress:
        try:
            # The first frame is drawn first, so that a mistake is not hidden by the writer's complaint of no frames.
            draw_frame(0)
            with writer.saving(figure, private, DOTS_PER_INCH):
                for frame in range(count):
                    if frame:
                        draw_frame(frame)
                    writer.grab_frame()
                    progress.update(frame + 1)
        except subprocess.CalledProcessError as error:
            raise OtdgenError(f"ffmpeg could not write {path}: {error.stderr} Save a .gif instead.") from None
