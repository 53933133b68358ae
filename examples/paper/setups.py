"""The sections, points and options of the paper's experiments."""

import numpy as np

SIZE = 251
TURN = np.linspace(0, 2 * np.pi, SIZE)
ABC_FACES = [{"z1": TURN, "z2": TURN, "z3": 0}, {"z1": TURN, "z3": TURN, "z2": 0}, {"z2": TURN, "z3": TURN, "z1": 0}]
ABC_TROUGH, ABC_CLEAR = (2.0, 0.6, 0.0), (4.0, 0.6, 0.0)

# The paper gives neither a horizon nor bounds for these. The other states are those of its point.
CDV_T = 30
CDV_SECTIONS = [
    {"z1": np.linspace(0.7, 1.3, SIZE), "z4": np.linspace(-1.1, -0.3, SIZE)},
    {"z2": np.linspace(-0.3, 0.3, SIZE), "z3": np.linspace(-0.3, 0.3, SIZE)},
    {"z5": np.linspace(-0.3, 0.3, SIZE), "z6": np.linspace(-0.3, 0.3, SIZE)},
]
CDV_TROUGH = (1.14, 0, 0, -0.91, 0, 0)
RK4 = {"method": "rk4", "dt": 0.4}
TROUGH = 0.05  # the shortfall of a false trough, at any horizon
TIGHT = {"rtol": 1e-12, "atol": 1e-12}
