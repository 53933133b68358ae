"""Every computed figure of the paper, and four more. Reduced runs integrate the paper's own U and Φ equations."""

import numpy as np
from matplotlib.figure import Figure

import otdgen
from benchmarks import large
from examples.paper.setups import ABC_CLEAR, ABC_FACES, ABC_TROUGH, CDV_SECTIONS, CDV_T, CDV_TROUGH, RK4, TIGHT, TROUGH


def burst_run() -> tuple[otdgen.OtdResult, np.ndarray]:
    """The run, and L along it. z3 falls by dozens of decades and returns, so its error must be relative."""
    run = otdgen.otd("nonnormal_burst", {}, np.linspace(0, 20, 4001), 1, rtol=1e-10, atol=0)
    return run, otdgen.build("nonnormal_burst").jacobian(run.times, run.state)


def burst() -> Figure:
    (run, L), figure = burst_run(), Figure(figsize=(12, 4.6), layout="constrained")
    orbit, rates = figure.add_subplot(1, 3, 1, projection="3d"), figure.add_subplot(1, 3, (2, 3))
    orbit.plot(*run.state.T, color="0.7", linewidth=0.5)
    orbit.scatter(*run.state.T, c=run.state[:, 2], s=2, cmap="plasma", depthshade=False)
    orbit.set(xlabel="z1", ylabel="z2", zlabel="z3", title="The trajectory, coloured by z3")
    orbit.set_box_aspect(None, zoom=0.85)
    eigenvalues = np.sort(np.linalg.eigvals(L).real)
    rates.plot(run.times, eigenvalues, "--", color="C0", linewidth=0.8)[0].set_label("real parts of L's eigenvalues")
    rates.plot(
        run.times, np.linalg.norm(L, 2, axis=(1, 2)), color="0.5", linewidth=0.8, label="largest singular value of L"
    )
    rates.plot(run.times, run.growth_rates, color="C1", label="growth rate of one OTD mode")
    rates.set(xlabel="t", ylabel="rate", yscale="symlog", title="Growth rates")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def cost() -> Figure:
    return large.cost_figure(large.cost_against_n())


def _sections(system: str, sections: list[dict], T: float, crosses: list[tuple], **options: object) -> Figure:
    figure = Figure(figsize=(11, 9.6), layout="constrained")
    for row, section in zip(figure.subplots(len(sections), 3), sections, strict=True):
        comparison = otdgen.compare(system, section, T, gradient="otd", threshold=TROUGH, **options)
        runs = {"r = 1": comparison.reduced[1], "r = 2": comparison.reduced[2], "full": comparison.full}
        low, high = np.nanpercentile([run.exponents[..., 0] for run in runs.values()], [0.5, 99.5])
        for ax, (title, run) in zip(row, runs.items(), strict=True):
            run.plot(ax=ax, vmin=low, vmax=high, colorbar=title == "full")
            ax.set_title(title)
            if section is sections[0]:
                ax.plot(*np.transpose(crosses), "rx")
    figure.suptitle(f"{system}, T = {T}")
    return figure


def abc_faces() -> Figure:
    return _sections("abc_flow", ABC_FACES, 8, [ABC_TROUGH[:2], ABC_CLEAR[:2]])


def abc_histories() -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for ax, point in zip(figure.subplots(1, 2), (ABC_TROUGH, ABC_CLEAR), strict=True):
        otdgen.compare("abc_flow", point, np.linspace(0.02, 8, 400), gradient="otd").plot(ax=ax)
        ax.set_title(f"abc_flow from {point}")
    return figure


def charney_devore_sections() -> Figure:
    return _sections("charney_devore", CDV_SECTIONS, CDV_T, [(CDV_TROUGH[0], CDV_TROUGH[3])], **RK4)


def charney_devore_history() -> Figure:
    comparison = otdgen.compare(
        "charney_devore", CDV_TROUGH, 0.4 * np.arange(1, 76), gradient="otd", threshold=TROUGH, **RK4
    )
    figure = comparison.plot()
    for horizon in comparison.full.crossings()[-1:]:
        figure.axes[0].axvline(horizon, color="0.6", linestyle=":", label=f"near crossing, T = {horizon:.3g}")
    figure.axes[0].legend()
    return figure


def misalignment(system: str, point: tuple, T: float, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, 1 - γ between the modes and the leading left vectors, and the theorem's bounding ratio."""
    times = np.linspace(0, T, 201)[1:]
    full = otdgen.ftle(system, point, times, vectors=True, **TIGHT)
    modes = otdgen.otd(system, point, times, rank, t0=0, **TIGHT).modes
    return (
        times,
        1 - otdgen.alignment(modes, full.left_vectors[..., :rank]),
        np.exp(-2 * times * full.gaps[:, rank - 1]),
    )


def alignment() -> Figure:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    cases = [("abc_flow", ABC_CLEAR, 16, 1), ("lorenz63", (1, 1, 20), 12, 1), ("lorenz63", (1, 1, 20), 0.8, 2)]
    for ax, case in zip(figure.subplots(1, 3), cases, strict=True):
        times, distance, ratio = misalignment(*case)
        ax.semilogy(times, distance, label="1 − γ")
        ax.semilogy(times, ratio, "--", label="(σᵣ₊₁ / σᵣ)²")
        ax.set(xlabel="t", title=f"{case[0]}, r = {case[3]}")
        ax.legend()
    return figure


def covariant_and_otd() -> tuple[otdgen.CovariantResult, otdgen.OtdResult, np.ndarray]:
    """Two of each on the Charney–DeVore attractor, and for r = 1 and 2 the sine of the angle between their spans."""
    times = np.linspace(2000, 2400, 1601)
    found = otdgen.covariant("charney_devore", {}, times, 2, t0=0, **TIGHT)
    run = otdgen.otd("charney_devore", found.state[0], times, 2, **TIGHT)
    one = otdgen.otd("charney_devore", found.state[0], times, 1, **TIGHT)
    sines = []
    for modes in (one.modes, run.modes):
        basis = np.linalg.qr(found.vectors[:, :, : modes.shape[2]])[0]
        sines.append(np.linalg.norm(basis - modes @ (modes.swapaxes(1, 2) @ basis), 2, axis=(1, 2)))
    return found, run, np.transpose(sines)


def covariant() -> Figure:
    (found, run, sines), figure = covariant_and_otd(), Figure(figsize=(11, 7.5), layout="constrained")
    spans, angle, rates = figure.subplots(3, sharex=True)
    spans.semilogy(found.times, sines, label=["r = 1", "r = 2"])
    spans.set(ylabel="sine of the angle", title="Between the span of r OTD modes and that of r covariant vectors")
    spans.legend()
    angle.plot(found.times, np.degrees(found.angles[:, 0, 1]), color="C2")
    angle.set(ylabel="degrees", title="Between the two covariant vectors; the OTD modes keep 90°")
    rates.fill_between(run.times, *run.growth_rates.T, color="0.85", label="between the two OTD growth rates")
    rates.plot(found.times, found.growth_rates, linewidth=1, label=["covariant vector 1", "covariant vector 2"])
    rates.set(xlabel="t", ylabel="rate", title="Growth rates")
    figure.legend(*rates.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def abc_refined() -> Figure:
    return otdgen.compare("abc_flow", ABC_FACES[0], 8, refine=True).plot()


def lorenz96_refined() -> Figure:
    start = otdgen.ftle("lorenz96", {}, 5, rank=1, **TIGHT).state
    section = {f"z[{site}]": start[site] + np.linspace(-3, 3, 64) for site in (0, 20)}
    return otdgen.compare("lorenz96", section, 2, ranks=[2], refine=True, threshold=TROUGH, start=start).plot()


FIGURES = (
    *(burst, cost, abc_faces, abc_histories, charney_devore_sections, charney_devore_history),
    *(alignment, covariant, abc_refined, lorenz96_refined),
)
