"""Simulating a coupled plant, beside SciPy and py-pde: pip install py-pde; python benchmarks/coupled_speed.py

The plant is a cooled tubular reactor. Each solver takes its quickest settings that keep both fields within 2e-3 of
their ranges, in RMS. Nobody's compilation is timed.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from timeit import repeat

import numpy as np
import pde  # pyright: ignore[reportMissingImports]
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits
from timing import ROUNDS

from neural_mhe.evaluate.table import Table, duration
from neural_mhe.plants import CoupledPlant, simulate

TIMES = np.arange(0, 601, 2.0)
X = np.linspace(0, 1, 17)
ACCURACY = 2e-3
SPEED = 0.02
DIFFUSIVITIES = np.array([0.002, 0.003])
RATE = "0.04*exp(T/40)*c"
GRIDS = (17, 33)
TOLERANCES = (3e-2, 1e-2, 3e-3, 1e-3)
Run = Callable[[], np.ndarray]  # gives (sample, field, position)


def feed(t: np.ndarray | float) -> np.ndarray:
    return 0.4 * (1 - np.cos(t / 10))


def ours() -> Iterator[tuple[str, Run]]:
    shared = {"velocity": SPEED, "right": {"gradient": 0}}
    plant = CoupledPlant(
        {
            "c": shared | {"diffusivity": DIFFUSIVITIES[0], "source": f"-{RATE}", "left": {"value": "feed"}},
            "T": shared | {"diffusivity": DIFFUSIVITIES[1], "source": f"60*{RATE} - 0.05*T", "left": {"value": 0}},
        }
    )

    def run(nodes: int, tolerance: float) -> np.ndarray:
        return simulate(plant, 0, feed(TIMES), 2.0, points=len(X), nodes=nodes, tolerance=tolerance).state

    for nodes, tolerance in product(GRIDS, TOLERANCES):
        yield f"{nodes} nodes, tolerance {tolerance:g}", partial(run, nodes, tolerance)


def by_lines(nodes: int, method: str, tolerance: float) -> np.ndarray:
    """Central differences, with the fields interleaved so that the Jacobian is a band."""
    dx = 1 / (nodes - 1)
    padded = np.zeros((nodes + 1, 2))

    def rates(t: float, z: np.ndarray) -> np.ndarray:
        padded[0, 0] = feed(t)
        padded[1:-1] = z.reshape(-1, 2)
        padded[-1] = padded[-3]
        rises = padded[1:] - padded[:-1]
        change = (rises[1:] - rises[:-1]) * (DIFFUSIVITIES / dx**2) - (rises[1:] + rises[:-1]) * (SPEED / 2 / dx)
        reacted = 0.04 * np.exp(z[1::2] / 40) * z[::2]
        change[:, 0] -= reacted
        change[:, 1] += 60 * reacted - 0.05 * z[1::2]
        return change.ravel()

    band = {"lband": 2, "uband": 2} if method == "LSODA" else {}
    start = np.zeros(2 * nodes - 2)
    found = solve_ivp(rates, TIMES[[0, -1]], start, method, TIMES, rtol=tolerance, atol=tolerance / 10, **band)
    inlet = np.column_stack([feed(TIMES), 0 * TIMES])[:, None]
    return np.hstack([inlet, found.y.T.reshape(len(TIMES), -1, 2)]).swapaxes(1, 2)[..., :: (nodes - 1) // (len(X) - 1)]


def of_scipy() -> Iterator[tuple[str, Run]]:
    for nodes, method, tolerance in product(GRIDS, ("LSODA", "RK23"), TOLERANCES):
        yield f"{nodes} nodes, {method}, rtol {tolerance:g}", partial(by_lines, nodes, method, tolerance)


def of_py_pde() -> Iterator[tuple[str, Run]]:
    """Its compiled stepper is made once, and called for each sample."""
    outlet = {"derivative": 0}
    ends = {"c:*": {"x-": {"value_expression": "0.4*(1 - cos(t/10))"}, "x+": outlet}}
    ends["T:*"] = {"x-": {"value": 0}, "x+": outlet}
    rates = {
        "c": f"{DIFFUSIVITIES[0]}*laplace(c) - {SPEED}*d_dx(c) - {RATE}",
        "T": f"{DIFFUSIVITIES[1]}*laplace(T) - {SPEED}*d_dx(T) + 60*{RATE} - 0.05*T",
    }

    def run(stepper: Callable, start: pde.FieldCollection) -> np.ndarray:
        state = start.copy()
        rows = [start.data]
        for before in TIMES[:-1]:
            stepper(state, before, before + 2)
            rows.append(state.data.copy())
        return CubicSpline(start.grid.axes_coords[0], rows, axis=2)(X)

    for cells, dt in ((24, 0.1), (32, 0.05)):
        grid = pde.CartesianGrid([(0, 1)], cells)
        start = pde.FieldCollection([pde.ScalarField(grid, 0.0, label=name) for name in rates])
        stepper = pde.EulerSolver(pde.PDE(rates, bc_ops=ends), backend="numba").make_stepper(start, dt)
        yield f"{cells} cells, Euler, dt {dt:g}", partial(run, stepper, start)


def main() -> None:
    truth = by_lines(513, "LSODA", 1e-7)
    rows = []
    ranges = np.ptp(truth, axis=(0, 2))
    for name, settings in {"simulate": ours, "solve_ivp": of_scipy, "py-pde": of_py_pde}.items():
        runs = dict(settings())
        errors = {key: (np.mean((run() - truth) ** 2, axis=(0, 2)) ** 0.5 / ranges).max() for key, run in runs.items()}
        times = {key: min(repeat(run, number=1, repeat=ROUNDS)) for key, run in runs.items() if errors[key] < ACCURACY}
        best = min(times, key=times.__getitem__)
        rows.append([name, best, errors[best], duration(times[best])])
    print(Table(["solver", "settings", "error", "time"], rows).text())


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
