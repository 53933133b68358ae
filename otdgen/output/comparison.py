"""Full and reduced FTLE of the same points, side by side."""

from collections.abc import Mapping

import numpy as np

from otdgen.output.record import Record
from otdgen.output.results import FtleResult, Result, horizon_text


class Comparison(Result):
    """What `compare` returns. The runs are labelled "full", "r1", "r2", … and perhaps "refined"."""

    @classmethod
    def _of(
        cls, runs: Mapping[str, FtleResult], seconds: Mapping[str, float], threshold: float, gradient: str
    ) -> "Comparison":
        full = runs["full"]._record
        arrays, dimensions = {}, {}
        for label, run in runs.items():
            for name, axes in run._record.dimensions.items():
                stored = name if name == "points" else f"{label}_{name}"
                arrays[stored] = run._record.arrays[name]
                dimensions[stored] = {(f"{label}_index" if axis == "index" else axis): axes[axis] for axis in axes}
        ranks = {label: run.settings["rank"] for label, run in runs.items()}
        settings = {**full.settings, "kind": "compare", "gradient": gradient}
        settings |= {"ranks": ranks, "seconds": dict(seconds), "threshold": threshold}
        return cls(Record(arrays, dimensions, full.axes, settings))

    @property
    def runs(self) -> dict[str, FtleResult]:
        return {label: self._run(label) for label in self.settings["ranks"]}

    def _run(self, label: str) -> FtleResult:
        record, prefix = self._record, f"{label}_"
        names = {name.removeprefix(prefix): name for name in record.dimensions if name.startswith((prefix, "points"))}
        dimensions = {
            name: {axis.removeprefix(prefix): size for axis, size in record.dimensions[stored].items()}
            for name, stored in names.items()
        }
        settings = {
            key: value for key, value in record.settings.items() if key not in ("ranks", "seconds", "threshold")
        }
        settings |= {"kind": "ftle", "rank": record.settings["ranks"][label], "refine": label == "refined"}
        if label == "refined" or settings["gradient"] != ("differences" if label == "full" else "otd"):
            settings["gradient"] = "variational"
        arrays = {name: record.arrays[stored] for name, stored in names.items()}
        return FtleResult(Record(arrays, dimensions, record.axes, settings))

    @property
    def full(self) -> FtleResult:
        return self._run("full")

    @property
    def reduced(self) -> dict[int, FtleResult]:
        """By rank."""
        return {run.settings["rank"]: run for label, run in self.runs.items() if label not in ("full", "refined")}

    @property
    def refined(self) -> FtleResult | None:
        return self.runs.get("refined")

    @property
    def seconds(self) -> dict[str, float]:
        """How long each run took, compiling apart."""
        return dict(self.settings["seconds"])

    @property
    def shortfall(self) -> dict[str, np.ndarray]:
        """For each reduced run, the full leading exponent less its own."""
        leading = self.full.exponents[..., 0]
        return {label: leading - run.exponents[..., 0] for label, run in self.runs.items() if label != "full"}

    @property
    def false_troughs(self) -> dict[str, np.ndarray]:
        """Where the shortfall exceeds the threshold."""
        return {label: values > self.settings["threshold"] for label, values in self.shortfall.items()}

    @property
    def trough_share(self) -> dict[str, float]:
        """The share of the field that false troughs cover, among the points that did not fail."""
        counted = {label: int(np.isfinite(values).sum()) for label, values in self.shortfall.items()}
        return {
            label: int(troughs.sum()) / counted[label] if counted[label] else np.nan
            for label, troughs in self.false_troughs.items()
        }

    def _caption(self, label: str) -> str:
        rank = self.settings["ranks"][label]
        return "full" if rank is None else f"{'refined ' * (label == 'refined')}r = {rank}"

    def _title(self) -> str:
        return f"{self.settings['system']}, {horizon_text(self.settings['T'])}"

    def table(self) -> str:
        """The time of each run, and the error of its leading exponent against the full one."""
        rows = [
            ["run", "seconds", "median error", "largest error", f"false troughs (> {self.settings['threshold']:g})"]
        ]
        shortfall, shares = self.shortfall, self.trough_share
        for label, seconds in self.seconds.items():
            errors = np.abs(shortfall.get(label, np.zeros(0)))
            errors = errors[np.isfinite(errors)]
            figures = [f"{np.median(errors):.2g}", f"{errors.max():.2g}", f"{shares[label]:.1%}"] if errors.size else []
            rows.append([self._caption(label), f"{seconds:.3f}", *(figures or ["", "", ""])])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        return "\n".join(lines)

    def __str__(self) -> str:
        return f"{self!r}\n{self.table()}"
