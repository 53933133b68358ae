"""A progress bar with the time remaining, on standard error."""

import sys
import time
from typing import Any, Self

_QUIET_SECONDS = 0.7
# A notebook gets every refresh as a message, and has no width to ask for.
_NOTEBOOK_PAUSE = 0.25
_NOTEBOOK_COLUMNS = 80


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


class Progress:
    """Appears only once the work has lasted a moment. With `shown` None, only on a terminal or in a notebook."""

    def __init__(self, label: str, total: float, shown: bool | None = None, done: float = 0) -> None:
        self._label, self._total, self._initial = label, total, done
        self._shown = (in_notebook() or (sys.stderr is not None and sys.stderr.isatty())) if shown is None else shown
        self._due = time.monotonic() + (0 if shown else _QUIET_SECONDS)
        self._started = time.time()
        self._bar: Any = None

    def update(self, done: float) -> None:
        if not self._shown or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left"
            self._bar = tqdm(
                desc=self._label,
                total=self._total,
                initial=self._initial,
                leave=False,
                bar_format=layout,
                smoothing=0,
                ncols=_NOTEBOOK_COLUMNS if in_notebook() else None,
            )
            self._bar.start_t = self._started
        self._bar.n = min(max(done, self._bar.n), self._total)
        self._bar.refresh()
        if in_notebook():
            self._due = time.monotonic() + _NOTEBOOK_PAUSE

    def __enter__(self) -> Self:
        self.update(self._initial)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
