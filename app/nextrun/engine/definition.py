"""What a user says of a session. A definition that validates is one that can run."""

import functools
import operator
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nextrun.criteria.base import Criterion
from nextrun.criteria.table import CRITERIA
from nextrun.emulators.base import Family
from nextrun.emulators.families import FAMILIES
from nextrun.space.designs import feasible_seeds
from nextrun.space.inputs import Input
from nextrun.space.schema import Flag, Name, Number, Schema, Text, Unit, Whole, nearest
from nextrun.space.space import Space

MAX_INPUTS = 100
MAX_COLUMNS = 256
MAX_OUTPUTS = 50
MAX_CONSTRAINTS = 50
MAX_FIDELITIES = 5
MAX_INITIAL_RUNS = 20_000


def name_of(kind: Schema | type[Schema]) -> str:
    """The name by which a session asks for a criterion or an emulator."""
    return str((kind if isinstance(kind, type) else type(kind)).model_fields["name"].default)


def _one_of(table: Sequence[type[Schema]]) -> Any:
    names = [name_of(kind) for kind in table]

    def known(given: Any) -> Any:
        if isinstance(given, str):
            raise ValueError(f'must be a table with a name, as in {{"name": "{given:.40}"}}')
        if not isinstance(given, dict):
            return given
        if (name := given.get("name", "auto")) not in names:
            raise ValueError(f"unknown name {name!r:.80}; {nearest(str(name), names)}")
        return {"name": name} | given

    return Annotated[functools.reduce(operator.or_, table), Field(discriminator="name"), BeforeValidator(known)]


if TYPE_CHECKING:
    AnyCriterion = Criterion
    AnyFamily = Family
else:
    AnyCriterion = _one_of(CRITERIA)
    AnyFamily = _one_of(FAMILIES)


class Output(Schema):
    name: Name
    unit: Unit | None = None
    scale: Literal["linear", "log"] = "linear"
    noisy: Flag = False


class Fidelity(Schema):
    name: Text
    cost: Number = Field(ge=1e-12, le=1e100)


class Stop(Schema):
    max_runs: Whole | None = Field(None, ge=1, le=10**9)
    max_cost: Number | None = Field(None, gt=0)
    target_error: Number | None = Field(None, gt=0, lt=1)


class Definition(Schema):
    name: Annotated[str, Field(strict=True, min_length=1, max_length=100)]
    inputs: tuple[Input, ...] = Field(min_length=1, max_length=MAX_INPUTS)
    outputs: tuple[Output, ...] = Field(min_length=1, max_length=MAX_OUTPUTS)
    constraints: tuple[Annotated[str, Field(strict=True)], ...] = Field((), max_length=MAX_CONSTRAINTS)
    fidelities: tuple[Fidelity, ...] = Field((), max_length=MAX_FIDELITIES)
    criterion: AnyCriterion = Field(default_factory=dict, validate_default=True)
    emulator: AnyFamily = Field(default_factory=dict, validate_default=True)
    initial_runs: Whole = Field(
        default_factory=lambda given: 3 * sum(each.size > 1 for each in given.get("inputs", ())),
        ge=0,
        le=MAX_INITIAL_RUNS,
    )
    stop: Stop = Stop()
    seed: Whole = Field(0, ge=0, lt=2**63)

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name.strip(".") or not all(
            letter.isascii() and (letter.isalnum() or letter in "-_.") for letter in name
        ):
            raise ValueError(f"a session's name is letters, digits, '-', '_' and '.', not {name!r}")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if fault := self._name_fault() or self._space_fault() or self._method_fault():
            raise ValueError(fault)
        return self

    def _name_fault(self) -> str | None:
        columns = [each.name for each in self.inputs] + [each.name for each in self.outputs]
        for kind, names in (("inputs and outputs", columns), ("fidelities", [each.name for each in self.fidelities])):
            for name, uses in Counter(name.strip() for name in names).items():
                if uses > 1:
                    return f"the name {name!r} is used twice among the {kind}"
        return None

    def _space_fault(self) -> str | None:
        if not self.space.dimension:
            return "every input is pinned to one value, so there is nothing to emulate"
        if self.space.width > MAX_COLUMNS:
            return f"the inputs and the values of their choices come to {self.space.width}; the limit is {MAX_COLUMNS}"
        if self.constraints and not len(feasible_seeds(self.space)):
            return (
                f"no point was found within the bounds that satisfies the constraints {list(self.constraints)!r:.300}"
            )
        return None

    def _method_fault(self) -> str | None:
        criterion, emulator = name_of(self.criterion), name_of(self.emulator)
        if reason := self.emulator.refusal():
            return f"emulator {emulator!r} can't be used: {reason}"
        if reason := self.criterion.refusal(self.space, self.emulator, self.stop.max_runs):
            return f"criterion {criterion!r} can't serve this session (emulator {emulator!r}): {reason}"
        if len(self.fidelities) > 1 and not self.criterion.weighs_fidelities:
            able = ", ".join(name_of(kind) for kind in CRITERIA if kind.weighs_fidelities)
            return f"criterion {criterion!r} can't choose between fidelities; these can: {able}"
        return None

    @property
    def space(self) -> Space:
        return _space(self.inputs, self.constraints, repr([each.values for each in self.inputs]))

    @property
    def levels(self) -> tuple[str | None, ...]:
        """The names of the fidelities, the emulated one last. A session without any has one, called None."""
        return tuple(each.name for each in self.fidelities) or (None,)

    def level(self, fidelity: str | None) -> int:
        return len(self.levels) - 1 if fidelity is None else self.levels.index(fidelity)

    def cost(self, fidelity: str | None) -> float:
        return self.fidelities[self.level(fidelity)].cost if self.fidelities else 1.0


@functools.lru_cache(maxsize=256)
def _space(inputs: tuple[Input, ...], constraints: tuple[str, ...], _spelling: str) -> Space:
    """Spaces are shared because constraints are slow to explore. `_spelling` tells the choice 1 from 1.0."""
    return Space(inputs, constraints)
