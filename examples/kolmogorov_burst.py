"""Kolmogorov flow at Re = 40 is quiet for long spells, and then bursts. This follows four OTD modes through a burst.

It searches for one. Then it draws the vorticity, the leading mode, the dissipation and the growth rates.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import otdgen

RE = 40
PARAMETERS = {"Re": RE, "n": 64}
BURST = 0.22  # a dissipation of twice the usual one
BEFORE, AFTER = 25, 25  # the times that are shown around the moment at which it gets there
ALIGNING = 8  # the time that the modes get to forget their start
STRETCH = 200  # the time that is searched at once


def dissipation(result: otdgen.FtleResult | otdgen.OtdResult) -> np.ndarray:
    return np.mean(result.state**2, axis=-1) / RE


def before_a_burst() -> np.ndarray:
    lead, point = BEFORE + ALIGNING, {}
    while True:
        search = otdgen.ftle("kolmogorov_flow", point, range(1, STRETCH), rank=1, parameters=PARAMETERS, rtol=1e-3)
        bursting = dissipation(search) > BURST
        first = np.argmax(bursting[lead:])
        if bursting[lead + first] and not bursting[first : first + lead].any():
            return search.state[first]
        point = search.state[-lead]


def through_a_burst() -> otdgen.OtdResult:
    times = np.arange(0, BEFORE + AFTER, 0.25)
    return otdgen.otd("kolmogorov_flow", before_a_burst(), times, 4, t0=-ALIGNING, parameters=PARAMETERS, rtol=1e-4)


def draw(result: otdgen.OtdResult) -> Figure:
    figure = Figure(figsize=(10.6, 8.2), layout="constrained")
    axes = figure.subplot_mosaic([["state", "mode"], ["loss"] * 2, ["rates"] * 2], height_ratios=[2.6, 1, 1.4])
    peak = np.argmax(dissipation(result))
    onset = result.times[np.argmax(result.growth_rates[: peak + 1, 0])]
    result.plot_field("state", at={"time": onset}, ax=axes["state"])
    result.plot_field("ranked_modes", at={"time": onset}, ax=axes["mode"])
    axes["state"].set(title=f"vorticity at t = {onset:g}", aspect=1)
    axes["mode"].set(title="the leading OTD mode", aspect=1)
    axes["loss"].plot(result.times, dissipation(result), color="black")
    axes["loss"].set(ylabel="dissipation")
    result.plot(ax=axes["rates"])
    axes["rates"].set(title="")
    axes["rates"].legend(ncols=4, fontsize="small")
    for name in ("loss", "rates"):
        axes[name].axvline(onset, color="0.6", linestyle=":")
    return figure


if __name__ == "__main__":
    draw(through_a_burst()).savefig(sys.argv[1] if len(sys.argv) > 1 else "kolmogorov_burst.png", dpi=100)
