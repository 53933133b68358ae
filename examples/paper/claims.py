"""The paper's claims, each with what otdgen measures and whether that bears it out."""

import warnings
from collections.abc import Iterator

import numpy as np
import sympy as sp

import otdgen
from examples.dynamically_orthogonal import distances
from examples.paper.figures import burst_run, covariant_and_otd, misalignment
from examples.paper.setups import ABC_CLEAR, ABC_FACES, ABC_TROUGH, CDV_SECTIONS, CDV_T, CDV_TROUGH, RK4, TIGHT, TROUGH
from systems import charney_devore as cdv

Row = tuple[str, str, str]


def verdict(holds: object, otherwise: str = "does not reproduce") -> str:
    return "holds" if holds else f"**{otherwise}**"


def theory() -> Iterator[Row]:
    run, L = burst_run()
    stable = np.linalg.eigvals(L).real.max(axis=1) < 0
    rate = run.growth_rates[stable].max()
    yield (
        "One OTD mode sees non-normal growth that the eigenvalues miss",
        f"it grows at up to {rate:.1f} while every eigenvalue decays",
        verdict(rate > 0),
    )
    times, distance, ratio = misalignment("lorenz63", (1, 1, 20), 0.8, 2)
    found, expected = (np.polyfit(times[50:], np.log(values[50:]), 1)[0] for values in (distance, ratio))
    measured = f"Lorenz-63, r = 2: 1 − γ decays at the rate {-found:.1f}, and the squared gap at {-expected:.1f}"
    yield (
        "The modes align with the left Cauchy–Green vectors exponentially fast",
        measured,
        verdict(abs(found / expected - 1) < 0.2),
    )
    coarse, fine = distances([1e-2, 1e-4])
    measured = f"they are {coarse:.0e} apart at a spread of 1e-2, and {fine:.0e} at 1e-4"
    yield "Dynamically orthogonal modes tend to the OTD modes", measured, verdict(fine < 1e-3 * coarse)


def abc() -> Iterator[Row]:
    face = otdgen.compare("abc_flow", ABC_FACES[0], 8, gradient="otd")
    one, two = face.trough_share.values()
    yield "ABC: r = 1 has false troughs", f"they cover {one:.0%} of the face z3 = 0", verdict(one > 0)
    yield "ABC: r = 2 removes them", f"they still cover {two:.0%}", verdict(two < 0.01, "in part")
    with warnings.catch_warnings(action="ignore"):
        baseline = otdgen.ftle("abc_flow", ABC_FACES[0], 8, gradient="differences", separation=1e-8)
    error = np.percentile(np.abs(baseline.exponents - face.full.exponents)[..., 0], 99)
    yield (
        "Central differences at h = 1e-8 give the true FTLE",
        f"λ₁ is within {error:.0e} at 99% of the face",
        verdict(error < 1e-5),
    )
    for point, claim, expected in (
        (ABC_TROUGH, "lies in a false trough", True),
        (ABC_CLEAR, "is captured by r = 1", False),
    ):
        runs = otdgen.compare("abc_flow", point, 8, **TIGHT)
        measured = "at T = 8: full {:.4f}, r = 1 {:.4f}, r = 2 {:.4f}".format(
            *(run.exponents[0] for run in runs.runs.values())
        )
        yield f"ABC {point} {claim}", measured, verdict(runs.false_troughs["r1"] == expected)
    history = otdgen.ftle("abc_flow", ABC_TROUGH, np.linspace(0.01, 8, 800))
    (first, second, _), least = history.exponents[19], history.gaps[:, 0].min()
    measured = f"they are {first:.3f} and {second:.3f} there, and never closer than {least:.3f} up to T = 8"
    yield f"At ABC {ABC_TROUGH} the two leading exponents cross at T = 0.2", measured, verdict(least < 0.05)


def charney_devore() -> Iterator[Row]:
    horizons = np.arange(6, 14, 0.05)

    def closest(system: object) -> tuple[float, str]:
        gap = otdgen.ftle(system, CDV_TROUGH, horizons).gaps[:, 0]
        return gap.min(), f"between T = 6 and 14 they come within {gap.min():.4f}, at T = {horizons[gap.argmin()]:.1f}"

    gap, measured = closest("charney_devore")
    yield "Charney–DeVore: the two leading exponents cross near T = 9", measured, verdict(gap < 0.05)
    yield "Its fourth equation has `c_4`", "no such constant is defined; the damping needs `z_4`", "**erratum**"
    printed = dict(cdv.system.equations)
    printed[cdv.z6] += sp.expand(cdv.alpha2 * cdv.z1 - cdv.beta2) * (cdv.z2 - cdv.z5)
    measured = "it should be z₅; as printed, " + closest(otdgen.System(printed, cdv.system.parameters))[1]
    yield "Its sixth equation has (α₂z₁ − β₂) z₂", measured, "**erratum**"
    section = otdgen.compare("charney_devore", CDV_SECTIONS[0], CDV_T, gradient="otd", threshold=TROUGH, **RK4)
    one, two = section.trough_share.values()
    measured = f"they cover {one:.0%} of the z1–z4 section at r = 1, and {two:.1%} at r = 2"
    yield "Charney–DeVore: r = 2 has no false troughs", measured, verdict(two < 0.01, "in part")
    halved = otdgen.ftle("charney_devore", CDV_SECTIONS[0], CDV_T, method="rk4", dt=0.2)
    change = np.percentile(np.abs(halved.exponents - section.full.exponents)[..., 0], 99)
    yield (
        "Halving RK4's step of 0.4 changes nothing",
        f"λ₁ moves by less than {change:.0e} at 99% of that section",
        verdict(change < 0.005),
    )


def covariant() -> Iterator[Row]:
    found, run, sines = covariant_and_otd()
    yield (
        "Left open by the paper. The OTD modes come to span the leading covariant vectors",
        f"Charney–DeVore, r = 2: the sine of their angle falls from {sines[0, 1]:.2f} to {sines[-1, 1]:.0e} in T = 400",
        verdict(sines[-1, 1] < 1e-6),
    )
    late = sines[:, 1] < 1e-3
    median = np.degrees(np.median(found.angles[:, 0, 1]))
    yield (
        "Left open by the paper. The modes are the covariant vectors themselves",
        f"those two are {median:.0f}° apart at the median, and grow at up to {found.growth_rates[late].max():.2f} "
        f"where their plane allows {run.growth_rates[late].max():.2f}",
        verdict(median > 89, "no"),
    )


def spectra() -> Iterator[Row]:
    for system, source, low, high in (
        ("lorenz63", "Lorenz-63: 0.9056, 0, −14.5723 (Sprott)", *[[0.9056, 0, -14.5723]] * 2),
        ("rossler", "Rössler: 0.0714, 0, −5.3943 (Sprott)", *[[0.0714, 0, -5.3943]] * 2),
        ("kuramoto_sivashinsky", "Kuramoto–Sivashinsky, L = 22: λ₁ from 0.043 to 0.048", [0.043], [0.048]),
    ):
        result = otdgen.spectrum(system, {}, 1e5, transient=200, rank=len(low))
        measured = ", ".join(
            f"{round(value, 4) + 0:.4f} ± {error:.1g}"
            for value, error in zip(result.exponents, result.error, strict=True)
        )
        distance = np.abs(result.exponents - np.clip(result.exponents, low, high))
        yield (
            f"Not the paper's. {source}",
            f"{measured}, at T = 10⁵",
            verdict((distance < 3 * result.error + 5e-5).all()),
        )


def claims() -> Iterator[Row]:
    for part in (theory, abc, charney_devore, covariant, spectra):
        yield from part()
