"""How many adaptive runs go where the simulator crashes, when that is a fifth of the space.

python -m benchmarks.failures [EMULATOR CRITERION]
"""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Method, fresh_points, grow
from benchmarks.problems import Array, Problem
from benchmarks.suites import SUITES

# Each gives a number per point of the unit cube. The simulator crashes at the fifth of the points where it is highest.
REGIONS: dict[str, Callable[[Array], Array]] = {
    "slab": lambda x: x[:, 0],
    "slanted": lambda x: x @ np.cos(np.arange(x.shape[1])),
    "corner": lambda x: np.minimum(x[:, 0], 1 - x[:, 1]),
    "ball": lambda x: -np.linalg.norm(x - 0.4, axis=1),
    "both ends": lambda x: np.abs(x[:, 0] - x[:, 1]),
}
PROBLEMS = ("franke", "hartmann3", "otl_circuit")


def measure(name: str, region: Callable[[Array], Array], method: Method) -> tuple[float, float, float, float]:
    """The share of adaptive runs that crash; the error and its estimate where it works; the share misclassified."""
    case = next(each for each in SUITES["engineering"] if each.name == name)
    x, y = fresh_points(case)
    level, (low, high) = np.quantile(region(x), 0.8), np.array(case.problem.bounds).T

    def crashing(points: Array) -> Array:
        return np.where(region((points - low) / (high - low)) > level, np.nan, case.problem.function(points))

    *_, (_, fit) = grow(replace(case, problem=Problem(crashing, case.problem.bounds)), method, 0)
    works, output = region(x) <= level, fit.outputs["y"]
    error = np.sqrt(np.mean((output.emulator.mean(x) - y)[works] ** 2)) / y[works].std()
    return fit.failed[case.start :].mean(), error, output.error, np.mean((fit.failure_chance(x) < 0.5) != works)


def main(emulator: str = "auto", criterion: str = "auto") -> None:
    method, rows = Method({"name": emulator}, {"name": criterion}, batch_share=0.03), []
    print(f"{'':24}{'crashed':>10}{'error':>10}{'estimate':>10}{'misjudged':>10}")
    for name in PROBLEMS:
        for label, region in REGIONS.items():
            rows.append(measure(name, region, method))
            print(f"{name:12}{label:12}" + "".join(f"{value:10.2g}" for value in rows[-1]), flush=True)
    print(f"{'median':24}" + "".join(f"{value:10.2g}" for value in np.median(rows, axis=0)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
