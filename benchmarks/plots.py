"""Learning curves."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.trials import Trial, error_at


def learning_curves(methods: dict[str, dict[str, list[Trial]]], path: Path) -> None:
    """A panel per problem and a line per method: the median error over seeds."""
    names = list(next(iter(methods.values())))
    columns = min(4, len(names))
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(3 * columns + 0.5, 2.4 * rows + 0.6), layout="constrained")
    for index, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, index, title=name, yscale="log")
        for label, trials in methods.items():
            if name in trials:
                first = max(one["curve"][0]["size"] for one in trials[name])
                sizes = [each["size"] for each in trials[name][0]["curve"] if each["size"] >= first]
                axes.plot(sizes, [np.median([error_at(one, n) for one in trials[name]]) for n in sizes], label=label)
        axes.grid(alpha=0.3)
    figure.supxlabel("runs")
    figure.supylabel("error")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(len(methods), 7))
    figure.savefig(path, dpi=80)
