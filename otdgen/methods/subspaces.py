"""The paper's two results about subspaces: the alignment γ, and the rate of change of eigenvectors."""

from typing import Any

import numpy as np

from otdgen.errors import InputError
from otdgen.runtime.interface import real_array


def alignment(U: Any, V: Any) -> Any:
    """γ = ‖UᵀV‖ / √r for two sets of r columns, each (…, n, r), or (n,) for one.

    It is 1 where they span the same subspace and 0 where they are orthogonal. As in the paper, U has orthonormal
    columns and V has columns of unit length: U is orthonormalised and V scaled to make sure of it.
    """
    U, V = (array[:, None] if array.ndim == 1 else array for array in (real_array(U, "U"), real_array(V, "V")))
    if U.ndim < 2 or U.shape[-2:] != V.shape[-2:] or not 1 <= U.shape[-1] <= U.shape[-2]:
        raise InputError(f"U and V have the shapes {U.shape} and {V.shape}. Give both as (…, n, r), with r ≤ n.")
    _check_batches(U, V, "U and V")
    basis, triangle = np.linalg.qr(U)
    lengths = np.linalg.norm(V, axis=-2, keepdims=True)
    if (lengths == 0).any() or (np.abs(np.diagonal(triangle, 0, -2, -1)) <= 1e-12 * np.linalg.norm(U, axis=-2)).any():
        raise InputError("U needs independent columns, and V columns that are not zero.")
    return np.linalg.norm(basis.swapaxes(-1, -2) @ (V / lengths), axis=(-2, -1)) / np.sqrt(U.shape[-1])


def eigenvector_rate(G: Any, G_dot: Any, vectors: Any = None) -> np.ndarray:
    """R' = R K, the rate of change of the eigenvectors R of a symmetric matrix G that changes at the rate G_dot.

    R is numpy.linalg.eigh(G).eigenvectors, in ascending order, unless `vectors` gives it in another order or with
    other signs. K = Rᵀ R'. Where two eigenvalues coincide the rate is unbounded, and their columns are NaN.
    """
    G, G_dot = real_array(G, "G"), real_array(G_dot, "G_dot")
    if G.ndim < 2 or G.shape[-1] != G.shape[-2] or G_dot.shape[-2:] != G.shape[-2:]:
        raise InputError(f"G and G_dot have the shapes {G.shape} and {G_dot.shape}. Give both as (…, n, n).")
    _check_batches(G, G_dot, "G and G_dot")
    size = np.abs(G).max(axis=(-2, -1), keepdims=True, initial=0)
    if not (np.abs(G - G.swapaxes(-1, -2)) <= 1e-8 * size).all():
        raise InputError("G must be finite and symmetric. For a gradient F, pass FᵀF or F Fᵀ.")
    if vectors is None:
        values, R = np.linalg.eigh(G)
    else:
        R = real_array(vectors, "vectors")
        values = np.einsum("...ji,...jk,...ki->...i", R, G, R) if R.shape == G.shape else np.full(1, np.nan)
        if R.shape != G.shape or not (np.abs((R * values[..., None, :]) @ R.swapaxes(-1, -2) - G) <= 1e-6 * size).all():
            raise InputError("vectors must hold all the orthonormal eigenvectors of G, in columns.")
    turned = R.swapaxes(-1, -2) @ G_dot @ R
    gaps = values[..., None, :] - values[..., :, None]
    gaps = np.where(np.abs(gaps) > 8 * np.finfo(float).eps * size, gaps, np.nan)
    return R @ np.where(np.eye(G.shape[-1], dtype=bool), 0, (turned + turned.swapaxes(-1, -2)) / (2 * gaps))


def _check_batches(first: np.ndarray, second: np.ndarray, names: str) -> None:
    try:
        np.broadcast_shapes(first.shape, second.shape)
    except ValueError:
        raise InputError(f"{names} have the shapes {first.shape} and {second.shape}, which do not broadcast.") from None
