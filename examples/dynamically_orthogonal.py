"""The paper's appendix A: the dynamically orthogonal (DO) modes of an ensemble tend to the OTD modes.

Each member is z = mean + U y. With f the compiled right-hand side and E the mean over the members,

    mean' = E f,    y' = Uᵀ(f − E f),    U' = (I − U Uᵀ) E[f yᵀ] E[y yᵀ]⁻¹.
"""

import numpy as np
from scipy.integrate import solve_ivp

import otdgen


def do_modes(
    system: str, point: np.ndarray, modes: np.ndarray, spread: float, T: float, members: int = 64
) -> np.ndarray:
    """U(T), for an ensemble that starts about `point` with a standard deviation of `spread` along each mode."""
    rhs, (n, r) = otdgen.build(system).rhs, modes.shape
    # In opposite pairs, so that the mean is exactly zero; and in units of the spread, so that atol suits any.
    half = np.random.default_rng(0).standard_normal((members // 2, r))

    def derivative(t: float, packed: np.ndarray) -> np.ndarray:
        mean, U, y = packed[:n], packed[n : n + n * r].reshape(n, r), packed[n + n * r :].reshape(-1, r)
        f = rhs(t, mean + spread * y @ U.T)
        deviations = (f - f.mean(axis=0)) / spread
        pull = np.linalg.solve(y.T @ y, y.T @ deviations).T
        return np.r_[f.mean(axis=0), (pull - U @ (U.T @ pull)).ravel(), (deviations @ U).ravel()]

    start = np.r_[point, modes.ravel(), half.ravel(), -half.ravel()]
    end = solve_ivp(derivative, (0, T), start, method="DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    return end[n : n + n * r].reshape(n, r)


def distances(spreads: list[float], system: str = "abc_flow", T: float = 2) -> list[float]:
    """‖U_DO − U_OTD‖ at T, for each spread."""
    point = np.array([4.0, 0.6, 0.0])
    start, end = otdgen.otd(system, point, [0, T], rank=2, rtol=1e-12, atol=1e-12).modes
    return [float(np.linalg.norm(do_modes(system, point, start, spread, T) - end)) for spread in spreads]


if __name__ == "__main__":
    spreads = [1e-1, 1e-2, 1e-3, 1e-4]
    for spread, distance in zip(spreads, distances(spreads), strict=True):
        print(f"spread {spread:.0e}: the DO modes are {distance:.1e} from the OTD modes")
