"""The `auto` family: a search among the structures in `structures`, which keeps the best few and averages them.

Each search begins with the survivors of the last, so a session's effort adds up.
"""

from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal

import numpy as np

from nextrun.emulators import structures
from nextrun.emulators.base import Data, Emulator, Family, Parameters
from nextrun.emulators.description import describe
from nextrun.emulators.evidence import Weighed, weigh
from nextrun.emulators.mixture import Mixture
from nextrun.emulators.model import Model
from nextrun.emulators.power import Power, Transformed
from nextrun.emulators.stationary import condition, scale_findings
from nextrun.space import Array

# Structures compete on at most this many runs. With more, the winner alone is used, and tuned on the second number.
_SEARCH_RUNS, _TUNING_RUNS = 400, 1200
# Every structure gets a short descent, and the finalists a long one.
_SHORT, _LONG = 20, 60
_FINALISTS, _SURVIVORS = 3, 6
# A lighter member is kept for the next search, but is not worth its time in predictions.
_LEAST_WEIGHT = 0.04


class AutoFamily(Family):
    name: Literal["auto"] = "auto"
    growth: ClassVar[float] = 1.12

    def search(self, data: Data, rng: np.random.Generator, previous: Parameters | None = None) -> Parameters:
        some = data.at_most(_SEARCH_RUNS, rng)

        def tried(models: Iterable[Model], steps: int) -> list[Weighed]:
            return [
                weigh(model if Power.suiting(data.y) else model.setting(power=None), some, steps) for model in models
            ]

        starts = (
            [Model.from_json(each["model"]) for each in previous["members"]] if previous else structures.seeds(data)
        )
        field = _ranked(tried(starts, _SHORT))
        # A search with nothing to build on makes up for it, if the runs can bear that.
        for _ in range(1 if previous or len(some.y) < 30 else 3):
            field = _ranked(field + tried(structures.changes(field[0].model, some, rng), _SHORT))
            field = _ranked(field + tried((each.model for each in _best(field, _FINALISTS)), _LONG))
        survivors = _best(field, _SURVIVORS)
        if some is data:
            weights = _weights(survivors, data)
        else:
            survivors[0] = weigh(survivors[0].model, data.at_most(_TUNING_RUNS, rng), _SHORT)
            weights = np.eye(len(survivors))[0]
        order = np.argsort(-weights, kind="stable")
        return {"members": [{"model": survivors[k].model.to_json(), "weight": float(weights[k])} for k in order]}

    def condition(self, parameters: Parameters, data: Data) -> Emulator:
        heavy = [each for each in parameters["members"] if each["weight"] > _LEAST_WEIGHT]
        weights = np.array([each["weight"] for each in heavy])
        return Mixture([_member(Model.from_json(each["model"]), data) for each in heavy], weights / weights.sum())

    def findings(self, parameters: Parameters, data: Data, names: Sequence[str]) -> list[str]:
        heaviest = Model.from_json(parameters["members"][0]["model"])
        return [*dict.fromkeys(describe(heaviest, names)), *scale_findings(data)]


def _ranked(field: list[Weighed]) -> list[Weighed]:
    return sorted(field, key=lambda each: -each.evidence)


def _best(field: list[Weighed], count: int) -> list[Weighed]:
    """The leaders of the best few kinds, since near twins add nothing to an average; and the leader of each form,
    which may come into its own with more runs."""
    kinds = [(structures.form_of(each.model), each.model.terms[0].shape, each.model.ridges) for each in field]
    leaders = [each for rank, each in enumerate(field) if kinds.index(kinds[rank]) == rank]
    forms = [structures.form_of(each.model) for each in leaders]
    return [each for rank, each in enumerate(leaders) if rank < count or forms.index(forms[rank]) == rank]


def _weights(field: list[Weighed], data: Data) -> Array:
    """Evidence, tempered because no model is the true one, over the squared leave-one-out error.

    Evidence alone would favour a model that is superb where the output is easy over one that is good where it is hard.
    """
    evidence = np.array([each.evidence for each in field])
    errors = np.array([np.mean(_member(each.model, data).leave_one_out()[0] ** 2) for each in field])
    weights = np.exp((evidence - evidence[0]) / max(1, len(data.y) / 5)) / (errors / data.y.var() + 1e-30)
    return np.asarray(weights / weights.sum())


def _member(model: Model, data: Data) -> Emulator:
    if "power" not in model.values or not (power := Power.suiting(data.y)):
        return condition(model, data.x, data.y)
    power = power.at(model.values["power"][0])
    return Transformed(condition(model, data.x, power.forward(data.y)[0]), power, data.y)
