import pytest

from benchmarks import study, study_report
from benchmarks.harness import define


@pytest.mark.parametrize("part", study.REPORTS)
def test_every_session_of_the_study_can_be_created(part):
    for arm in study.arms(part).values():
        assert {define(case, arm.method, 0).criterion.name for case in arm.cases} == {arm.method.criterion["name"]}


def trial(*errors):
    return {"curve": [{"size": 10 * k, "error": error} for k, error in enumerate(errors, start=1)]}


def test_errors_are_medians_over_seeds_with_the_least_in_bold(capsys):
    first = {"a": [trial(0.1), trial(0.2), trial(0.9)], "b": [trial(0.8)]}
    study_report.errors({"first": first, "second": {"a": [trial(0.9)], "b": [trial(0.1)]}})
    rows = ["| a | **0.20** | 0.90 |", "| b | 0.80 | **0.10** |", "| geometric mean | 0.40 | **0.30** |"]
    assert capsys.readouterr().out.splitlines()[2:5] == rows


def test_a_missed_target_is_shown_as_missed(capsys):
    study_report.runs_to_target({"guess": {"rosenbrock3": [trial(0.9, 0.4, 0.1)], "ackley3": [trial(0.9, 0.4)]}})
    assert capsys.readouterr().out.splitlines()[2:4] == ["| rosenbrock3 | 20 |", "| ackley3 | over 20 (R² 0.84) |"]
