"""U(t0) for a PDE. Lanczos would crawl, since the eigenvalues of S = (L + Lᵀ)/2 reach down to -k⁴ and beyond.

This is Davidson's method: the basis grows by the residuals, each divided in Fourier space by what S does there.
"""

import numpy as np

from otdgen.engine.status import Status
from otdgen.runtime.interface import Binding, Layout, Model
from otdgen.runtime.model import Job
from otdgen.runtime.spectral import edge_weights

_LARGEST_DENSE = 600
_MOST_ITERATIONS = 300
_MOST_BLOCKS = 8  # in the basis, before it is cut back to two
_ROUNDING = 2e-15  # of a product with L, relative to its norm


class _Fourier:
    """Of vectors in rows, each the fields of a layout."""

    def __init__(self, layout: Layout) -> None:
        self.fields, self.shape = len(layout.fields), next(iter(layout.fields.values()))[1]
        self.axes = tuple(range(-len(self.shape), 0))
        waves = [*(np.fft.fftfreq(size, 1 / size) for size in self.shape[:-1]), np.arange(self.shape[-1] // 2 + 1)]
        self.waves = np.meshgrid(*map(np.rint, waves), indexing="ij")

    def spectra(self, rows: np.ndarray) -> np.ndarray:
        return np.fft.rfftn(rows.reshape(-1, self.fields, *self.shape), axes=self.axes)

    def filtered(self, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return np.fft.irfftn(self.spectra(rows) * factors, self.shape, self.axes).reshape(rows.shape)


def are_rough(layout: Layout, rows: np.ndarray, rtol: float) -> np.ndarray:
    """Which perturbations reach the finest scale of the grid, by the rule that the stepper has for its columns."""
    fourier = _Fourier(layout)
    power = (np.abs(fourier.spectra(rows)) ** 2).sum(axis=1).reshape(len(rows), -1)
    edge = edge_weights(fourier.waves, [size // 2 for size in fourier.shape]).ravel()
    return np.asarray((power * edge).sum(axis=1) > np.sqrt(rtol) * power.sum(axis=1))


class Strain(_Fourier):
    """S at one point, or -S for a backward run."""

    def __init__(self, model: Model, binding: Binding, t: float, direction: float, point: np.ndarray) -> None:
        super().__init__(binding.layout)
        self.model, self.binding, self.t, self.direction, self.point = model, binding, t, direction, point

    def product(self, job: Job, rows: np.ndarray) -> np.ndarray:
        images = self.model.run(job, len(rows), self.t, np.append(self.point, rows.T), self.binding)
        return images[len(self.point) :].reshape(-1, len(rows)).T

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        both = self.product(Job.VARIATIONAL, rows) + self.product(Job.VJP, rows)
        return self.direction / 2 * both

    def symbol(self) -> np.ndarray:
        """What L multiplies each mode of each field by, as judged at the first point of the grid."""
        spikes = np.zeros((self.fields, len(self.point)))
        spikes[range(self.fields), range(0, len(self.point), len(self.point) // self.fields)] = 1
        responses = self.spectra(self.product(Job.VARIATIONAL, spikes))
        return self.direction * responses[range(self.fields), range(self.fields)]


def smooth_modes(strain: Strain, rank: int, rtol: float) -> tuple[np.ndarray, Status]:
    n = len(strain.point)
    block = rank + max(3, rank // 2)
    noise = np.random.default_rng(0).standard_normal((block, n))
    with np.errstate(all="ignore"):
        probe = noise[:1] / np.linalg.norm(noise[0])
        image = strain(probe)
        if not np.isfinite(image).all():
            return np.eye(rank, n), Status.OK  # the run itself names the cause
        floor = 10 * _ROUNDING * np.linalg.norm(strain.product(Job.VARIATIONAL, probe))
    if np.linalg.norm(image - (image @ probe.T) * probe) <= floor:
        # Every vector is an eigenvector, as for a wave that only travels. Then the smooth ones mean the most.
        longest = np.exp(-2 * np.sqrt(sum(wave**2 for wave in strain.waves)) / rank ** (1 / len(strain.shape)))
        return np.linalg.qr(strain.filtered(noise[:rank], longest).T)[0].T, Status.OK
    if n <= max(_LARGEST_DENSE, 2 * _MOST_BLOCKS * block):
        jacobian = strain.direction * strain.product(Job.VJP, np.eye(n))
        modes, status = np.linalg.eigh(-jacobian - jacobian.T)[1].T[:rank], Status.OK
    else:
        modes, status = _davidson(strain, noise, rank, min(max(0.01 * rtol, 1e-13), 1e-8), floor)
    return modes, Status.UNDER_RESOLVED if are_rough(strain.binding.layout, modes[:1], rtol)[0] else status


def _davidson(
    strain: Strain, noise: np.ndarray, rank: int, tolerance: float, floor: float
) -> tuple[np.ndarray, Status]:
    block, decay = len(noise), strain.symbol().real
    decay = decay.max() - decay
    width = np.sort(decay, axis=None)[block] + floor
    new = strain.filtered(noise, 1 / (decay + width) ** 2)
    basis = images = noise[:0]
    for _ in range(_MOST_ITERATIONS):
        for _ in range(2):
            new = np.linalg.qr((new - new @ basis.T @ basis).T)[0].T
        basis, images = np.concatenate([basis, new]), np.concatenate([images, strain(new)])
        values, turns = np.linalg.eigh(-basis @ images.T)
        values, turns = -values[:block], turns.T[: 2 * block]
        vectors = turns[:block] @ basis
        residuals = turns[:block] @ images - values[:, None] * vectors
        is_open = np.linalg.norm(residuals, axis=1) > tolerance * np.abs(values).max() + floor
        if not is_open[:rank].any():
            return vectors[:rank], Status.OK
        if len(basis) + block > _MOST_BLOCKS * block:
            basis, images = turns @ basis, turns @ images
        width = values[0] - values[-1] + floor
        new = strain.filtered(residuals[is_open], 1 / (decay + width))
    return vectors[:rank], Status.NOT_CONVERGED
