"""Runs one method on one suite: `python -m benchmarks engineering --emulator kriging --criterion vigf`."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Method
from benchmarks.plots import learning_curves
from benchmarks.suites import SUITES
from benchmarks.trials import RESULTS, error_at, geometric_mean, r2, run


def _options(text: str) -> Any:
    return json.loads(text) if text.startswith("{") else {"name": text}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--emulator", type=_options, default="auto", help="a name, or JSON with options")
    parser.add_argument("--criterion", type=_options, default="auto", help="a name, or JSON with options")
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--batch-share", type=float, default=0.0, help="least batch, as a share of the runs so far")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="two problems, one seed, a third of the way to the budget")
    parser.add_argument("--results", type=Path, default=RESULTS, help="where trials are kept; empty it to start again")
    given = parser.parse_args()

    method, cases = Method(given.emulator, given.criterion, given.batch, given.batch_share), SUITES[given.suite]
    if given.quick:
        cases = [replace(case, budget=(2 * case.start + case.budget) // 3) for case in cases[:2]]
    label = "-".join(map(str, [*method.emulator.values(), *method.criterion.values(), method.batch]))
    folder = given.results / (given.suite + "-quick" * given.quick) / label
    trials = run(folder, cases, method, range(1 if given.quick else given.seeds))

    print(f"{'problem':20}{'error':>10}{'R²':>10}{'R² area':>10}{'L2 star':>10}{'seconds':>10}")
    rows = []
    for name, seeds in trials.items():
        rows.append(np.median([(error_at(one), *r2(one), one["discrepancy"], one["seconds"]) for one in seeds], axis=0))
        print(f"{name:20}" + "".join(f"{value:10.3g}" for value in rows[-1]))
    means = [geometric_mean(row[0] for row in rows), *np.mean(rows, axis=0)[1:]]
    print(f"{'mean':20}" + "".join(f"{value:10.3g}" for value in means) + "  (geometric for the error)")
    learning_curves({label: trials}, folder / "curves.png")
    print(f"Learning curves: {folder / 'curves.png'}")


if __name__ == "__main__":
    main()
