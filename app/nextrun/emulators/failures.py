"""Where a simulator fails: a process fitted to 1 at the runs that failed and -1 at the others."""

import numpy as np
from scipy.special import ndtr

from nextrun.emulators.base import Data, Emulator, Family, Parameters
from nextrun.emulators.evidence import weigh
from nextrun.emulators.model import Model, Term
from nextrun.emulators.stationary import condition
from nextrun.space import Array


class FailureFamily(Family):
    def search(self, data: Data, rng: np.random.Generator, previous: Parameters | None = None) -> Parameters:
        data, d = data.at_most(400, rng), data.x.shape[1]
        plain = Model((Term("radial", "matern32"),), d, {"length0": np.zeros(d), "nugget": np.array([-4.0])})
        return {"model": weigh(plain, data, 50)[1].to_json()}

    def condition(self, parameters: Parameters, data: Data) -> Emulator:
        return condition(Model.from_json(parameters["model"]), data.x, data.y)


def failure_chance(emulator: Emulator, points: Array) -> Array:
    mean, variance = emulator.predict(points)
    return np.asarray(ndtr(mean / np.sqrt(variance + emulator.noise)))
