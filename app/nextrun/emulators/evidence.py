"""Priors over a model's parameters, and the evidence by which models are compared."""

import os

import numpy as np

from nextrun.emulators.base import Data
from nextrun.emulators.likelihood import likelihood_cost, minimise
from nextrun.emulators.model import Model
from nextrun.space import Array


def knob(name: str, default: float) -> float:
    return float(os.environ.get(name, default))


def prior(model: Model, *, noisy: bool) -> tuple[Array, Array]:
    """The mean and deviation of each parameter, which are independent and normal."""
    length = np.log(0.5 * np.sqrt(model.columns / 2))
    normal = {"warp": (0.0, knob("WARP", 0.7)), "ridge": (0.0, 4.0), "tilt": (0.0, 1.0), "power": (0.5, 0.7)}
    normal["nugget"] = (-5.0, 4.0) if noisy else (-24.0, 8.0)
    for t, term in enumerate(model.terms):
        normal[f"length{t}"] = (length if term.form == "radial" else np.log(0.5), 1.5)
        normal[f"weight{t}"] = (-1.0, 3.0) if term.form == "product" else (0.0, 4.0)
    means, deviations = np.concatenate(
        [np.tile(normal[name], (each.size, 1)) for name, each in sorted(model.values.items())]
    ).T
    return means, deviations


def weigh(start: Model, data: Data, steps: int) -> tuple[float, Model]:
    """The most probable parameters near `start`, and the log evidence of their structure."""
    means, deviations = prior(start, noisy=data.noisy)
    likelihood = likelihood_cost(data)

    def cost(model: Model) -> tuple[float, Array]:
        value, gradient = likelihood(model)
        surprise = (model.flat() - means) / deviations
        return value + 0.5 * float(surprise @ surprise), gradient + surprise / deviations

    value, model = minimise(cost, start, len(data.y), steps=steps, tolerance=0.05)
    return -value - knob("PEN", 0.5) * len(means), model
