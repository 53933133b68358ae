"""PDEs, against fixed-step ETDRK4 by hand on scipy.fft.

The peer is at its best: Krogstad's variant, the form of the equations with the fewest transforms, all columns in one
call, the 2/3 rule on the same grid, and a QR only once per unit of time.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

import otdgen
from benchmarks.method import ACCURACY, best_seconds, duration, print_header, print_row, verdict
from otdgen.runtime import fourier

Rest = Callable[[np.ndarray], np.ndarray]  # from the spectra of the state and its columns to their nonlinear terms


@dataclass(frozen=True)
class Case:
    label: str
    system: str
    parameters: dict[str, float]
    shape: tuple[int, ...]
    rank: int
    T: int
    settling: float  # the time from the system's start to the point
    by_hand: Callable[[], tuple[np.ndarray, Rest]]


def kuramoto_sivashinsky(n: int = 512, L: float = 100) -> tuple[np.ndarray, Rest]:
    k = 2 * np.pi / L * np.arange(n // 2 + 1)
    slope = -1j * k * (np.arange(n // 2 + 1) < n / 3)

    def rest(spectra: np.ndarray) -> np.ndarray:
        u = fft.irfft(spectra)
        u[1:] *= u[0]
        u[0] *= 0.5 * u[0]
        return slope * fft.rfft(u)

    return k**2 - k**4, rest


def kolmogorov(n: int = 128, Re: float = 40) -> tuple[np.ndarray, Rest]:
    kx, ky = fft.fftfreq(n, 1 / n)[:, None], np.arange(n // 2 + 1)
    square, kept = kx**2 + ky**2, (np.abs(kx) < n / 3) & (ky < n / 3)
    to_u, to_v = (1j * k / np.where(square, square, 1) for k in (ky, -kx))
    of_squares, of_product = kept * kx * ky, kept * (kx**2 - ky**2)
    force = fft.rfft2(np.tile(-4 * np.cos(8 * np.pi * np.arange(n) / n), (n, 1)))

    def rest(spectra: np.ndarray) -> np.ndarray:
        out = np.empty_like(spectra)
        u, v = fft.irfft2(to_u * spectra[0]), fft.irfft2(to_v * spectra[0])
        out[0] = of_squares * fft.rfft2(v * v - u * u) + of_product * fft.rfft2(u * v) + force
        # A field of this size fills the cache, so that here one column at a time is the faster way.
        for column in range(1, len(spectra)):
            du, dv = fft.irfft2(to_u * spectra[column]), fft.irfft2(to_v * spectra[column])
            out[column] = of_squares * fft.rfft2(2 * (v * dv - u * du)) + of_product * fft.rfft2(u * dv + v * du)
        return out

    return -square / Re, rest


CASES = (
    Case(
        "Kuramoto–Sivashinsky, L = 100, 512 points, 30 tangents, T = 20",
        *("kuramoto_sivashinsky_spectral", {"L": 100, "n": 512}, (512,), 30, 20, 200, kuramoto_sivashinsky),
    ),
    Case("Kolmogorov flow, 128², 8 modes, T = 2", "kolmogorov_flow", {"n": 128}, (128, 128), 8, 2, 60, kolmogorov),
)


def phis(z: np.ndarray) -> list[np.ndarray]:
    """φ₀ to φ₃, as means over a circle."""
    around = z[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    found = [np.exp(around)]
    for k in range(3):
        found.append((found[-1] - 1 / math.factorial(k)) / around)
    return [phi.mean(axis=-1).real for phi in found]


def etdrk4(case: Case, point: np.ndarray, modes: np.ndarray, steps: int) -> Callable[[], np.ndarray]:
    """With `steps` to a unit of time. Its coefficients are not timed."""
    (symbol, rest), h, axes = case.by_hand(), 1 / steps, range(1, 1 + len(case.shape))
    (half, p1, p2, _), (whole, q1, q2, q3) = phis(h * symbol / 2), phis(h * symbol)
    a21, a32, a41, a43 = h * p1 / 2, h * p2, h * (q1 - 2 * q2), 2 * h * q2
    b1, b23, b4 = h * (q1 - 3 * q2 + 4 * q3), h * (2 * q2 - 4 * q3), h * (4 * q3 - q2)

    def run() -> np.ndarray:
        values, product = np.vstack([point, modes.T]), np.eye(case.rank)
        for _ in range(case.T):
            y = fft.rfftn(values.reshape(-1, *case.shape), axes=axes)
            for _ in range(steps):
                k1 = rest(y)
                middle, decayed = half * y + a21 * k1, whole * y
                k2 = rest(middle)
                k3 = rest(middle + a32 * (k2 - k1))
                k4 = rest(decayed + a41 * k1 + a43 * k3)
                y = decayed + b1 * k1 + b23 * (k2 + k3) + b4 * k4
            values = fft.irfftn(y, axes=axes).reshape(len(y), -1)
            if not np.isfinite(values).all():
                return np.full(case.rank, np.inf)
            basis, triangle = np.linalg.qr(values[1:].T)
            values[1:], product = basis.T, triangle @ product
        return np.log(np.linalg.svd(product, compute_uv=False)) / case.T

    return run


def cheapest(error_at: Callable[[float], float], effort: float, order: float) -> float:
    """The least effort at which every exponent has the accuracy, to about 5%. The error falls as effort^-order."""
    effort *= min((error_at(effort) / ACCURACY) ** (1 / order), 2)
    while error_at(effort) <= ACCURACY:
        effort /= 1.05
    effort *= 1.05
    while error_at(effort) > ACCURACY:
        effort *= 1.05
    return effort


def measure(case: Case) -> None:
    n, axes = math.prod(case.shape), range(1, 1 + len(case.shape))
    options = {"parameters": case.parameters, "threads": 1}
    point = otdgen.ftle(case.system, {}, case.settling, modes=np.ones(n), rtol=1e-3, **options).state
    # Smooth columns, which do not make the peer resolve the decay of noise.
    noise = fft.rfftn(np.random.default_rng(0).standard_normal((case.rank, *case.shape)), axes=axes)
    smooth = fft.irfftn(noise * np.exp(4 * np.minimum(case.by_hand()[0], 0)), axes=axes)
    modes = np.linalg.qr(smooth.reshape(case.rank, n).T)[0]

    def ours(effort: float) -> Callable[[], np.ndarray]:
        tolerance = {"rtol": effort**-5, "atol": effort**-5}
        return lambda: otdgen.ftle(case.system, point, case.T, modes=modes, **tolerance, **options).exponents

    def theirs(effort: float) -> Callable[[], np.ndarray]:
        return etdrk4(case, point, modes, math.ceil(effort))

    truth = ours(1e8**0.2)()
    effort = cheapest(lambda effort: np.abs(ours(effort)() - truth).max(), 14, 5)
    with np.errstate(all="ignore"):  # too few steps are unstable
        steps = cheapest(lambda effort: np.abs(theirs(effort)() - truth).max(), 32, 4)
    for library in ("ducc0", "numpy") if fourier.library() else ("numpy",):
        os.environ["OTDGEN_FFT"] = library
        otdgen.ftle(case.system, {}, 1e-3, rank=1, parameters={"n": 64}, rtol=1e-2)  # so that the plans are made anew
        own, peer = best_seconds(ours(effort), theirs(steps), rounds=3, budget=2)
        cells = [f"{duration(own)} at {effort**-5:.0e}", f"{duration(peer)} at dt = 1/{math.ceil(steps)}"]
        print_row(case.label, library, *cells, *verdict(peer / own, 1))
    del os.environ["OTDGEN_FFT"]


def main() -> None:
    print_header("PDEs", ["what", "transforms", "otdgen", "ETDRK4", "ratio", "target"])
    for case in CASES:
        measure(case)
