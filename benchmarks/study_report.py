"""The study's tables, printed as Markdown, and its plots."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.plots import learning_curves
from benchmarks.trials import Trial, error_at, geometric_mean, r2

IMAGES = Path(__file__).parents[1] / "docs" / "images"

# By label and problem, a trial per seed.
Trials = dict[str, dict[str, list[Trial]]]


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (head, ["---"] * len(head), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def _plot(trials: Trials, name: str) -> None:
    learning_curves(trials, IMAGES / name)
    # A palette makes the file a third of the size.
    Image.open(IMAGES / name).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(IMAGES / name, optimize=True)


def _median(seeds: list[Trial], measure: Callable[[Trial], float]) -> float:
    return float(np.median([measure(one) for one in seeds]))


def errors(trials: Trials, size: int | None = None) -> None:
    """The error on each problem at a size or at the end, with the least in bold."""
    names = list(next(iter(trials.values())))
    table = np.array(
        [[_median(arm[name], lambda one: error_at(one, size)) for arm in trials.values()] for name in names]
    )
    rows = zip([*names, "geometric mean"], [*table, np.array([geometric_mean(each) for each in table.T])], strict=True)
    _table(
        [f"Error at {size} runs" if size else "Error", *(f"`{label}`" for label in trials)],
        ([name, *(f"**{each:#.2g}**" if each == row.min() else f"{each:#.2g}" for each in row)] for name, row in rows),
    )


def engineering(trials: Trials) -> None:
    errors(trials)
    _plot(trials, "criteria-engineering.png")


def rugged(trials: Trials) -> None:
    """Means over the problems that every criterion ran have a column of their own."""
    shared = set.intersection(*(set(arm) for arm in trials.values()))

    def mean(arm: dict[str, list[Trial]], names: Iterable[str], *, running_maximum: bool) -> str:
        scores = [r2(one, running_maximum=running_maximum) for name in names for one in arm[name]]
        return "{:.3f} / {:.3f}".format(*np.mean(scores, axis=0))

    rows = []
    for label, arm in trials.items():
        whole = [mean(arm, arm, running_maximum=flag) if len(arm) > len(shared) else "" for flag in (True, False)]
        discrepancy = np.mean([one["discrepancy"] for name in shared for one in arm[name]])
        rows.append([f"`{label}`", *whole, mean(arm, shared, running_maximum=True), f"{discrepancy:.3f}"])
    _table(["Criterion", "Running maximum", "Plain", "Up to 4 inputs", "L2 star discrepancy"], rows)
    runs_to_target({label: trials[label] for label in ("guess", "lhs")})
    drawn = (
        "hump_two",
        "eggholder",
        "schwefel2",
        "ishigami",
        "michalewicz3",
        "styblinski_tang4",
        "hartmann6",
        "ackley8",
    )
    curves = {label: {name: arm[name] for name in drawn if name in arm} for label, arm in trials.items()}
    _plot(curves, "criteria-rugged.png")


def runs_to_target(trials: Trials) -> None:
    """The first size at which R² reached 0.8 on Rosenbrock, or 0.9 on Ackley."""

    def first(one: Trial, target: float) -> str:
        sizes = [each["size"] for each in one["curve"] if 1 - each["error"] ** 2 >= target]
        return f"{sizes[0]:.0f}" if sizes else f"over {one['curve'][-1]['size']:.0f} (R² {r2(one)[0]:.2f})"

    rows = [
        [name, *(", ".join(first(one, target) for one in arm[name]) for arm in trials.values())]
        for family, target in (("rosenbrock", 0.8), ("ackley", 0.9))
        for name in next(iter(trials.values()))
        if name.startswith(family)
    ]
    _table(["Runs to the target", *(f"`{label}`" for label in trials)], rows)


def emulators(trials: Trials) -> None:
    errors(trials, 100)
    errors(trials)
    _plot(trials, "emulators-rugged.png")
