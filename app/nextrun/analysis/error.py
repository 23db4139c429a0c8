"""How wrong an emulator is, judged by its errors on results that played no part in choosing its parameters.

A *check* is one such result: the residual, and the variance that the emulator gave it. Checks are (k, 2), oldest first.
"""

from dataclasses import dataclass

import numpy as np

from nextrun.space import Array


@dataclass(frozen=True)
class Calibration:
    # Multiplies the emulator's mean variance to give its mean squared error.
    error: float
    # Multiplies its deviation to give one whose 95% interval holds.
    deviation: float


def calibrate(checks: Array, residuals: Array, variances: Array) -> Calibration:
    recent = checks[-max(12, len(residuals) // 3) :]
    z2 = np.concatenate([recent[:, 0] ** 2 / recent[:, 1], [4.0, 4.0]])
    return Calibration(float(z2.mean()), float(np.sqrt(z2.mean())))


def estimate_error(mean: Array, variance: Array, calibration: Calibration) -> float:
    """Root-mean-square error over the output's deviation, from predictions at points spread evenly over the space."""
    squared = calibration.error * float(variance.mean())
    return float(np.sqrt(squared / (mean.var() + squared)))
