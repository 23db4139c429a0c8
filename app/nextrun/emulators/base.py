"""The emulator interface.

Shapes: x is (n, d), the runs on the unit cube, and y is (n,), their outputs in any units; points is (p, d).
A `Family` finds parameters, which are plain JSON, and conditions on data to give an `Emulator`. The two steps are
apart because the first is slow and rare, and the second quick and done after every result.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from nextrun.space import Array
from nextrun.space.schema import Schema

if TYPE_CHECKING:
    from nextrun.emulators.process import Process

Parameters = dict[str, Any]


@dataclass(frozen=True)
class Data:
    x: Array
    y: Array
    noisy: bool = False
    # Whether the last column of x is no input but the prediction of the fidelity below.
    stacked: bool = False

    def rows(self, index: Any) -> "Data":
        return Data(self.x[index], self.y[index], self.noisy, self.stacked)

    def at_most(self, count: int, rng: np.random.Generator) -> "Data":
        return self if len(self.y) <= count else self.rows(np.sort(rng.choice(len(self.y), count, replace=False)))


class Emulator(ABC):
    x: Array
    y: Array
    # The variance of a result around the mean, which no further run removes.
    noise: float = 0.0

    @abstractmethod
    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and its variance, without `noise`."""

    def mean(self, points: Array) -> Array:
        return self.predict(points)[0]

    @abstractmethod
    def gradient(self, points: Array) -> Array:
        """The gradient of the mean, (p, d)."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Array, Array]:
        """At each run, y less its prediction from the other runs, and the variance of that residual."""

    @abstractmethod
    def correlation(self, first: Array, second: Array) -> Array:
        """The prior correlation between two sets of points."""

    @property
    def process(self) -> "Process | None":
        """The one Gaussian process that best stands for this emulator, if there is one. It takes `lift(points)`."""
        return None

    def lift(self, points: Array) -> Array:
        return points

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray | Emulator))


class Family(Schema, ABC):
    """A kind of emulator. Its fields are the options that a session may set."""

    # Parameters are searched for again when the results have grown by this factor.
    growth: ClassVar[float] = 1.1
    # Whether its emulators have a `process`, and so a covariance between points.
    gaussian: ClassVar[bool] = True

    def refusal(self) -> str | None:
        """Why the family can't be used here."""
        return None

    @abstractmethod
    def search(self, data: Data, rng: np.random.Generator, previous: Parameters | None = None) -> Parameters:
        """Parameters for data whose outputs are not all the same, starting from those found on fewer runs."""

    @abstractmethod
    def condition(self, parameters: Parameters, data: Data) -> Emulator: ...

    def lower_scale(self, y: Array) -> tuple[float, float]:
        """The offset and span that turn a lower fidelity's outputs into a column of stacked data."""
        return float(y.min()), float(np.ptp(y))

    def fit(self, data: Data, rng: np.random.Generator) -> Emulator:
        return self.condition(self.search(data, rng), data)

    def findings(self, parameters: Parameters, data: Data, names: Sequence[str]) -> list[str]:
        """What the parameters say of the simulator, in plain words. `names` has the input of each column."""
        return []


def in_blocks(function: Callable[[Array], Any], points: Array, size: int) -> Any:
    """Applies a function that gives an array, or a tuple of them, to a few points at a time."""
    if len(points) <= size:
        return function(points)
    parts = [function(points[start : start + size]) for start in range(0, len(points), size)]
    if isinstance(parts[0], tuple):
        return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
    return np.concatenate(parts)


def standardise(y: Array) -> tuple[float, float]:
    """The centre and spread of outputs, computed so that squares of huge or tiny units stay finite."""
    centre = float(y.mean())
    size = float(np.abs(y - centre).max())
    return centre, size * float(((y - centre) / size).std()) if size else 1.0


def varies(y: Array) -> bool:
    """Whether outputs differ by more than rounding."""
    return len(y) > 1 and bool(np.ptp(y) > 1e-14 * np.abs(y).max())
