"""The default criterion: the largest drop in squared error over the space, with the error where the runs show it."""

from typing import ClassVar, Literal

import numpy as np
from scipy.spatial.distance import cdist

from nextrun.criteria.base import Criterion, Repelled, Surface, log
from nextrun.criteria.imse import VarianceDrop, process_of
from nextrun.criteria.step import Step
from nextrun.emulators.evidence import knob
from nextrun.space import Array

_NODES = 512
_NEIGHBOURS = 5


class Auto(Criterion):
    name: Literal["auto"] = "auto"
    weighs_fidelities: ClassVar[bool] = True
    refined: ClassVar[bool] = False
    fills_gap_every: ClassVar[int] = int(knob("GAP", 10))

    def surface(self, step: Step) -> Surface:
        if step.source.process is None:
            # With no covariance to integrate, go where the error is largest.
            informed = step.chain[-1]
            return Repelled(
                lambda points: log(_squared_error(step, points)), informed.correlation, step.candidates, informed.x[:0]
            )
        # Nodes are drawn where the error is, so that a narrow feature gets its share of them.
        error = _squared_error(step, step.samples) + 1e-300
        share = error ** knob("IMP", 0.5)
        share /= share.sum()
        drawn = np.searchsorted(np.cumsum(share), (np.arange(_NODES) + 0.5) / _NODES)
        index, repeats = np.unique(drawn, return_counts=True)
        nodes, process = step.samples[index], process_of(step)
        mass = error[index] * repeats / (share[index] * _NODES * len(share))
        return VarianceDrop(step, nodes, mass / (process.predict(step.lift(nodes))[1] + 0.1 * process.floor))

    def candidates(self, dimension: int) -> int:
        return min(512 * dimension, 2048)


def _squared_error(step: Step, points: Array) -> Array:
    """The emulator's variance, scaled by how far nearby leave-one-out residuals exceeded theirs."""
    residuals, variances = step.source.leave_one_out()
    surprise = residuals**2 / variances
    distances = cdist(points, step.chain[-1].x, "sqeuclidean")
    count = min(_NEIGHBOURS, len(surprise))
    near = np.argpartition(distances, count - 1, axis=1)[:, :count]
    closeness = 1 / (np.take_along_axis(distances, near, axis=1) + 1e-12)
    local = (closeness * surprise[near]).sum(axis=1) / closeness.sum(axis=1)
    lean = knob("LEAN", 0.7)
    return np.asarray(step.predict(points)[1] * (1 - lean + lean * local))
