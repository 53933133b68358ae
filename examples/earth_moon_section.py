"""The FTLE of the Earth–Moon problem on the section y = 0 at a fixed Jacobi constant, and who hits which surface."""

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

import otdgen

JACOBI = 3.17  # the gate between the two bodies is open, and that to the outside is barely so

x, y, u, v, mu = sp.symbols("x y u v mu")
twice_potential = x**2 + 2 * (1 - mu) / sp.Abs(x + mu) + 2 * mu / sp.Abs(x + mu - 1)
section = {
    x: np.linspace(0.05, 0.97, 300),
    u: np.linspace(-2, 2, 300),
    y: 0,
    v: sp.sqrt(twice_potential - JACOBI - u**2),  # where this is not real, the section is blank
}
result = otdgen.ftle("earth_moon", section, 10)

stopped = result.status == otdgen.Status.STOPPED
on_the_moon = stopped & (result.state[..., 0] > 0.5)
print(f"{stopped.sum() - on_the_moon.sum()} orbits hit the Earth, and {on_the_moon.sum()} the Moon")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
result.plot(ax=left, vmax=1.5)
times = right.pcolormesh(*result.axes.values(), np.where(stopped, result.elapsed, np.nan).T, vmin=0)
right.set(xlabel="x", ylabel="u", title="orbits that hit a surface")
figure.colorbar(times, label="time of impact")
figure.savefig("earth_moon_section.png")
