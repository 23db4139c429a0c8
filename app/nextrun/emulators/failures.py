"""Where a simulator fails: a Gaussian-process classifier, with y = 1 at runs that failed and -1 at the others.

A run fails with the chance Φ(f(x)). Expectation propagation (Rasmussen and Williams 2006, section 3.6) stands each
label in by a value of f with a noise of its own. That is kriging, and its "cavities" are kriging's leave-one-out.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from nextrun.emulators.base import Data, Emulator, Family, Parameters
from nextrun.emulators.evidence import weigh
from nextrun.emulators.kernel import Kernel
from nextrun.emulators.kriging import Kriging
from nextrun.emulators.model import Model, Term
from nextrun.space import Array

# Crashes follow from the inputs, so f is taken to be far larger than Φ's unit of chance.
_DEVIATION = 10.0
_SWEEPS = 12
_MOST_OF_A_KIND = 400


class _Noisy(Kernel):
    def __init__(self, model: Model, noise: Array) -> None:
        super().__init__(model)
        self._noise = noise

    def matrix(self, a: Array, b: Array | None = None) -> Array:
        return super().matrix(a, b) + (np.diag(self._noise) if b is None else 0)


class FailureFamily(Family):
    def search(self, data: Data, rng: np.random.Generator, previous: Parameters | None = None) -> Parameters:
        """Kriging on the labels shows which inputs matter. A boundary is smoother than the step across it."""
        d = data.x.shape[1]
        start = Model((Term("radial", "matern52"),), d, {"length0": np.zeros(d), "nugget": np.array([-3.0])})
        lengths = weigh(start, _thinned(data), 40).model.values["length0"]
        lengths = np.log(0.3 + 2 * np.exp(lengths))
        return {"model": start.setting(length0=lengths, nugget=None).to_json()}

    def condition(self, parameters: Parameters, data: Data) -> Emulator:
        model, data = Model.from_json(parameters["model"]), _thinned(data)
        precision, weighted = np.full(len(data.y), 0.05), 0.3 * data.y
        for _ in range(_SWEEPS):
            fitted = Kriging(model, data.x, weighted / precision, _Noisy(model, 1 / precision / _DEVIATION**2))
            fitted.variance = _DEVIATION**2
            residuals, variances = fitted.leave_one_out()
            # The flat prior on the mean leaves a cavity unbounded when the other runs say little.
            mean, variance = fitted.y - residuals, np.clip(variances - 1 / precision, 0, 4 * _DEVIATION**2)
            margin = data.y * mean / np.sqrt(1 + variance)
            ratio = np.exp(-0.5 * margin**2 - log_ndtr(margin)) / np.sqrt(2 * np.pi)
            curvature = np.maximum(ratio * (ratio + margin) / (1 + variance), 1e-7)
            noise = np.maximum(1 / curvature - variance, 1.0)
            value = mean + data.y * ratio / np.sqrt(1 + variance) / curvature
            # All runs move at once, which converges only in half steps.
            precision, weighted = (precision + 1 / noise) / 2, (weighted + value / noise) / 2
        return fitted


def _thinned(data: Data) -> Data:
    """Runs of each kind, spread over the session, up to a number that keeps the classifier quick."""
    kinds = [np.flatnonzero(data.y == label) for label in (-1, 1)]
    return data.rows(np.concatenate([rows[:: 1 + len(rows) // _MOST_OF_A_KIND] for rows in kinds]))


def failure_chance(emulator: Emulator, points: Array) -> Array:
    mean, variance = emulator.predict(points)
    return np.asarray(ndtr(mean / np.sqrt(1 + variance)))
