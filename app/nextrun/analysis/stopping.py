"""When a target is met, and how many more results it will take. A history is a list of (results, estimated error)."""

import math
from collections.abc import Sequence

import numpy as np

History = Sequence[tuple[int, float]]

MARGIN = 1.3


def is_met(history: History, target: float, dimension: int) -> bool:
    results = history[-1][0]
    recent = [error for size, error in history if size >= 0.85 * results]
    return results >= 10 + 3 * dimension and max(recent) <= target and history[-1][1] * MARGIN <= target


def rate(history: History) -> float:
    """p in error ∝ results⁻ᵖ, over the latter part of the history. A short history is drawn towards p = 1."""
    sizes, errors = np.log([each for each in history if each[0] >= history[-1][0] / 3]).T
    sizes -= sizes.mean()
    return float(np.clip((0.1 - sizes @ errors) / (0.1 + sizes @ sizes), 0.1, 6))


def forecast(history: History, results: int) -> float:
    """The error expected at a larger number of results."""
    return float(history[-1][1] * (results / history[-1][0]) ** -rate(history))


def results_needed(history: History, target: float, dimension: int) -> int | None:
    """How many more results the target should take; None if that is over a hundred times those so far."""
    if is_met(history, target, dimension):
        return 0
    results, error = history[-1]
    growth = math.log(error * MARGIN / target) / rate(history)
    if growth > math.log(100):
        return None
    return max(1, math.ceil(results * math.exp(growth)) - results, 10 + 3 * dimension - results)
