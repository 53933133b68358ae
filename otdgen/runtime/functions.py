"""The public functions of a compiled module."""

import operator
from typing import Any

import numpy as np

from otdgen.runtime.checks import real_array, refusal
from otdgen.runtime.model import Job, Model


class Functions:
    """Every method without an underscore becomes a function of the module."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def _rows(self, y: Any, label: str, length: int, meaning: str) -> np.ndarray:
        rows = real_array(y, label)
        if rows.shape[-1:] != (length,):
            names = ", ".join(self._model.sizes)
            sizes = f" To change the size, set {names} in parameters." if names else ""
            raise refusal(f"{label} has the shape {rows.shape}, but its last axis must be {meaning} = {length}.{sizes}")
        return rows

    def _with_modes(self, job: Job, t: Any, y: Any, rank: Any, parameters: Any) -> np.ndarray:
        binding = self._model.bind(parameters)
        n, r = binding.layout.n, operator.index(rank) if hasattr(rank, "__index__") else 0
        if not 1 <= r <= n:
            raise refusal(f"rank must be a whole number from 1 to n = {n}, not {rank!r}.")
        length, meaning = (n + n * r + r * r, "n + n r + r r") if job == Job.REDUCED else (n + n * r, "n + n r")
        return self._model.run(job, r, t, self._rows(y, "y", length, meaning), binding)

    def _product(self, job: Job, t: Any, z: Any, V: Any, parameters: Any) -> np.ndarray:
        binding = self._model.bind(parameters)
        n = binding.layout.n
        z, V = self._rows(z, "z", n, "n"), real_array(V, "V")
        if z.shape not in (V.shape, V.shape[:-1]):
            raise refusal(f"V has the shape {V.shape}. Give it the shape of z, {z.shape}, or that and one more axis.")
        rank = 1 if V.shape == z.shape else V.shape[-1]
        y = np.ascontiguousarray(np.concatenate([z, V.reshape(*z.shape[:-1], n * rank)], axis=-1))
        return self._model.run(job, rank, t, y, binding)[..., n:].reshape(V.shape)

    def rhs(self, t: Any, z: Any, parameters: Any = None) -> np.ndarray:
        """f(z, t). z may be a batch (..., n)."""
        binding = self._model.bind(parameters)
        return self._model.run(Job.VARIATIONAL, 0, t, self._rows(z, "z", binding.layout.n, "n"), binding)

    def jacobian(self, t: Any, z: Any, parameters: Any = None) -> np.ndarray:
        """The exact L = df/dz, as (..., n, n)."""
        binding = self._model.bind(parameters)
        return self._model.run(Job.JACOBIAN, 0, t, self._rows(z, "z", binding.layout.n, "n"), binding)

    def variational_rhs(self, t: Any, y: Any, parameters: Any = None) -> np.ndarray:
        """The derivative of y = z, F, with F row-major."""
        binding = self._model.bind(parameters)
        n = binding.layout.n
        return self._model.run(Job.VARIATIONAL, n, t, self._rows(y, "y", n + n * n, "n + n n"), binding)

    def otd_rhs(self, t: Any, y: Any, rank: int, parameters: Any = None) -> np.ndarray:
        """The derivative of y = z, U, with U (n, rank) row-major."""
        return self._with_modes(Job.OTD, t, y, rank, parameters)

    def reduced_rhs(self, t: Any, y: Any, rank: int, parameters: Any = None) -> np.ndarray:
        """The derivative of y = z, U, Phi, with U (n, rank) and Phi (rank, rank) row-major."""
        return self._with_modes(Job.REDUCED, t, y, rank, parameters)

    def jvp(self, t: Any, z: Any, V: Any, parameters: Any = None) -> np.ndarray:
        """L V without forming L. V is a vector shaped like z, or columns (..., n, k)."""
        return self._product(Job.VARIATIONAL, t, z, V, parameters)

    def vjp(self, t: Any, z: Any, V: Any, parameters: Any = None) -> np.ndarray:
        """L^T V without forming L. V is a vector shaped like z, or columns (..., n, k)."""
        return self._product(Job.VJP, t, z, V, parameters)
