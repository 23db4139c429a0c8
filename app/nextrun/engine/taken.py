"""The points that have been run or handed out at one fidelity, so that none is offered twice."""

import numpy as np

from nextrun.space import Array, Mask
from nextrun.space.designs import gaps
from nextrun.space.inputs import ECHO
from nextrun.space.space import Space


class Taken:
    def __init__(self, space: Space, x: Array) -> None:
        self.x = x
        # As far as printing with six digits can move a point on the unit cube.
        reaches = [
            ECHO / np.ptp(np.log(each.bounds))
            if each.scale == "log"
            else ECHO * np.abs(each.bounds).max() / np.ptp(each.bounds)
            for each in space.free
            if each.type == "real"
        ]
        self.radius = max(1e-12, float(np.linalg.norm(np.minimum(reaches, 1e-4))))

    def add(self, point: Array) -> None:
        self.x = np.vstack([self.x, point])

    def free(self, x: Array) -> Mask:
        return gaps(x, self.x) > self.radius


class Pool:
    """Some draws, and the distance from each to the nearest taken point."""

    def __init__(self, space: Space, draws: Array, taken: Taken) -> None:
        self.draws, self.x, self._taken = draws, space.embed(draws), taken
        self._gaps, self._seen = np.full(len(draws), np.inf), 0

    @property
    def gaps(self) -> Array:
        """0 at the draws that are taken."""
        if self._seen < len(self._taken.x):
            self._gaps = np.minimum(self._gaps, gaps(self.x, self._taken.x[self._seen :]))
            self._seen = len(self._taken.x)
        return np.where(self._gaps > self._taken.radius, self._gaps, 0.0)
