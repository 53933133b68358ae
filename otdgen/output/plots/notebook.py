"""A figure that a notebook shows once."""

import io
import sys

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    def _repr_mimebundle_(self, **_: object) -> None:
        """Called when it is shown as the value of a cell. If it stayed open, the cell's end would show it again."""
        pyplot = sys.modules.get("matplotlib.pyplot")
        if pyplot is not None and self.canvas.manager is not None and "inline" in pyplot.get_backend():
            pyplot.close(self)

    def _repr_png_(self) -> bytes:
        """For a notebook in which pyplot has not yet said how figures are shown."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()
