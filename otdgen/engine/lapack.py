"""The factors of a gradient with many columns, by LAPACK. factors.pxi says what they are.

It is NumPy's LAPACK, which is loaded already, held to one thread, and called without the GIL.
Every array is a view of the engine's own, and is changed in place. Q and R hold their vectors in rows.
"""

import numpy as np
from numpy import linalg

# Where the scales span more than this power of two, a matrix of doubles cannot hold them.
_WIDEST_SPAN = 900
# Beyond this ratio of singular values, LAPACK's vectors are no use even as a start for the rotations.
_WIDEST_RATIO = 1e15
_DETERMINANT_ERROR = 1e-9  # in its logarithm


@np.errstate(all="ignore")
def orthonormalise(Q: np.ndarray, R: np.ndarray, lists: np.ndarray) -> float:
    """Returns the largest squared cotangent between a column and those before it."""
    mantissa, exponent, probe, inverse_probe = lists[:4]
    basis, triangle = linalg.qr(Q.T)
    lengths = np.diagonal(triangle).copy()
    Q[:] = basis.T * np.sign(lengths)[:, None]
    collapse = np.max(np.square(triangle / lengths).sum(axis=0)) - 1
    excess = np.clip(exponent - exponent[:, None], -200, 200).astype(int)
    shares = np.ldexp(triangle * mantissa / (lengths * mantissa)[:, None], excess)
    R[:] = shares @ R
    probe[:] = shares @ probe
    for row, share in enumerate(shares):
        inverse_probe[row + 1 :] -= share[row + 1 :] * inverse_probe[row]
    fractions, powers = np.frexp(mantissa * np.abs(lengths))
    mantissa[:] = 2 * fractions
    exponent += powers - 1
    return float(collapse)


@np.errstate(all="ignore")
def make_orthogonal(Q: np.ndarray | None, R: np.ndarray, lists: np.ndarray, cosine: float) -> bool:
    """Turn the rows R[i] 2^exponent[i] toward orthogonal, and Q with them. Without Q, only their lengths count.

    Returns whether no two rows have a larger `cosine`; if they do, the engine's rotations finish the work. LAPACK
    promises small singular values only to within the rounding of the largest, so the determinant must confirm them.
    """
    exponent = lists[1]
    if not np.isfinite(R).all() or np.ptp(exponent) > _WIDEST_SPAN:
        return False
    order = np.argsort(-exponent, kind="stable")
    powers = (exponent[order] - exponent.max()).astype(int)
    scaled = np.ldexp(R[order], powers[:, None])
    try:
        if Q is None:
            values = linalg.svdvals(scaled.T)
            if _has_determinant(values, R, powers):
                R[order] = np.diag(np.ldexp(values, -powers))
                return True
        turn, values, _ = linalg.svd(scaled)
    except linalg.LinAlgError:
        return False
    if not values[0] < _WIDEST_RATIO * values[-1]:
        return False
    rows = turn.T @ scaled
    R[order] = np.ldexp(rows, -powers[:, None])
    if Q is not None:
        Q[order] = turn.T @ Q[order]
    rows /= linalg.norm(rows, axis=1, keepdims=True)
    return bool(np.abs(np.triu(rows @ rows.T, 1)).max() <= cosine)


def _has_determinant(values: np.ndarray, R: np.ndarray, powers: np.ndarray) -> bool:
    expected = linalg.slogdet(R)[1] + np.log(2) * powers.sum()
    return bool(values[-1] > 0 and abs(np.log(values).sum() - expected) < _DETERMINANT_ERROR)
