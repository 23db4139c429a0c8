"""The `auto` family: a search over model structures, which keeps the best few and averages them."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from nextrun.emulators.base import Data, Emulator, Family, Parameters
from nextrun.emulators.evidence import weigh
from nextrun.emulators.mixture import Mixture
from nextrun.emulators.model import Model, Term
from nextrun.emulators.power import Power, Transformed
from nextrun.emulators.stationary import condition, scale_findings


class AutoFamily(Family):
    name: Literal["auto"] = "auto"
    growth: ClassVar[float] = 1.12

    def search(self, data: Data, rng: np.random.Generator, previous: Parameters | None = None) -> Parameters:
        data, d = data.at_most(400, rng), data.x.shape[1] - data.stacked
        models = []
        for shape in ("gaussian", "matern52"):
            values = {"length0": np.zeros(d), "warp": np.zeros(d), "nugget": np.array([-8.0])}
            model = Model((Term("radial", shape),), d, values, "both" if data.stacked else "constant")
            if Power.suiting(data.y) and not data.stacked:
                model = model.setting(power=np.array([0.5]))
            models.append(weigh(model, data, 50))
        models.sort(key=lambda each: -each[0])
        return {"members": [{"model": model.to_json(), "evidence": evidence} for evidence, model in models]}

    def condition(self, parameters: Parameters, data: Data) -> Emulator:
        members: list[Emulator] = []
        for stored in parameters["members"]:
            model, power = Model.from_json(stored["model"]), Power.suiting(data.y)
            if power and "power" in model.values:
                power = power.at(model.values["power"][0])
                members.append(Transformed(condition(model, data.x, power.forward(data.y)[0]), power, data.y))
            else:
                members.append(condition(model, data.x, data.y))
        evidence = np.array([stored["evidence"] for stored in parameters["members"]])
        weights = np.exp((evidence - evidence[0]) / max(1, len(data.y) / 20))
        return Mixture(members, weights / weights.sum())

    def findings(self, parameters: Parameters, data: Data, names: Sequence[str]) -> list[str]:
        return scale_findings(data)
