import subprocess
import sys

import numpy as np
import pytest

from benchmarks import physics, problems
from benchmarks.trials import r2
from tests.support.docs import ROOT


def test_the_quick_mode_reports_draws_and_resumes(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "engineering", "--quick", "--emulator", "kriging", "--batch", "6"]
    first, again = (subprocess.check_output([*command, "--results", tmp_path], cwd=ROOT, text=True) for _ in range(2))
    # The table holds each trial's time, which a second run would not repeat.
    assert again == first
    assert float(first.split("franke")[1].split()[1]) > 0.8
    assert next(tmp_path.rglob("curves.png")).stat().st_size


def test_r2_is_floored_and_its_area_is_the_mean_of_the_curve():
    curve = [{"size": 10, "error": 2.0}, {"size": 20, "error": 0.0}, {"size": 30, "error": 0.5**0.5}]
    assert r2({"curve": curve}) == pytest.approx((0.5, 0.625))
    assert r2({"curve": curve}, running_maximum=True) == pytest.approx((1, 0.75))


@pytest.mark.parametrize(
    ("function", "point", "known"),
    [
        (problems.branin, [np.pi, 2.275], 0.397887),
        (problems.hartmann3, [0.114614, 0.555649, 0.852547], -3.86278),
        (physics.buckling, [2, 0, 0, 0, 0.5], np.pi**2 / 4),  # Euler's load
        (physics.duffing, [0.6, 0.3, 0, 1], (2 * (0.64**2 + 0.36**2)) ** -0.5),  # A linear spring
        (physics.projectile, [20, np.pi / 4, 0.1, 1e12, 0, 0], 400 / 9.81),  # No drag
    ],
)
def test_a_problem_has_its_known_value(function, point, known):
    assert function(np.array([point], dtype=float))[0] == pytest.approx(known, rel=1e-3)
