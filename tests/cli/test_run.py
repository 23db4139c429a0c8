"""What `nextrun run` adds to the promises of every worker."""

import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest

from tests.clients.support import budget, has_ended
from tests.support.processes import NEXTRUN, environment, eventually

STUBBORN_CHILD = "timeout 100 sh -c 'trap \"\" TERM; echo $$ > p; mv p pid; while :; do sleep 1; done' &"


def test_values_reach_arguments_and_standard_input_as_text(cli, create, tmp_path):
    inputs = [
        {"name": "x", "low": 0, "high": 1},
        {"name": "=1+1", "type": "choice", "values": ["a b; rm {x} $(touch owned)"]},
        {"name": "n", "type": "integer", "low": 7, "high": 7},
    ]
    session = create(inputs=inputs, fidelities=[{"name": "fine", "cost": 1}], **budget(1))
    script = 'printf "%s\\n" "$@" > arguments; cat > stdin; echo noise; echo 1.5D-03; echo'
    words = ["--x={x},{n}", "{=1+1}", "{fidelity}-{run}", "{{x}} {other} {}", "{fidelty}"]
    assert "did you mean {fidelity}" in cli("run", session.name, "--", "sh", "-c", script, "sh", *words)
    (run,) = session.runs()
    x, choice = run["inputs"]["x"], inputs[1]["values"][0]
    expected = [f"--x={x},7", choice, "fine-1", f"{{{x}}} {{other}} {{}}", "{fidelty}"]
    assert (tmp_path / "arguments").read_text().splitlines() == expected
    assert json.loads((tmp_path / "stdin").read_text()) == run["inputs"] | {"fidelity": "fine"}
    assert run["outputs"] == {"y": 0.0015} and not (tmp_path / "owned").exists()


def test_runs_go_on_in_parallel(cli, create):
    session = create(**budget(3))
    script = "touch {run}; until [ -e 1 -a -e 2 -a -e 3 ]; do sleep 0.1; done; echo {x}"
    assert "done (max_runs), 3 completed" in cli("run", session.name, "--parallel", 3, "--", "sh", "-c", script)


def test_each_try_has_a_new_folder_with_its_deck_and_logs(cli, create, tmp_path):
    session = create(**budget(1))
    (tmp_path / "deck.template").write_bytes(b"caf\xe9 {a}\r\ny = {x}\r\n")
    (tmp_path / "deck").write_text("y = 99, left from a run by hand")
    (solver := tmp_path / "solver").write_text('#!/bin/sh\necho note >&2; mkdir ../tried && exit 1; cp "$1" out\n')
    solver.chmod(0o755)
    cli(
        "run", session.name, "--template", "deck.template", "--results", "out", "--retries", 1, "--", "./solver", "deck"
    )
    (run,), runs = session.runs(), tmp_path / "runs" / session.name
    assert run["outputs"]["y"] == run["inputs"]["x"]
    assert (runs / "1-2/deck").read_bytes() == b"caf\xe9 {a}\r\ny = %r\r\n" % run["inputs"]["x"]
    assert (runs / "1/stderr.log").read_text() == "note\n"


def test_the_time_limit_fails_a_run_and_ends_its_children(cli, create, tmp_path):
    session = create(**budget(2))
    script = f"[ {{run}} = 2 ] && echo 1 && exit; {STUBBORN_CHILD} wait"
    cli("run", session.name, "--time-limit", "2s", "--", "sh", "-c", script)
    assert has_ended(tmp_path / "pid")
    assert [run["state"] for run in session.runs()] == ["failed", "completed"]
    assert "time limit of 2 s" in session.runs()[0]["failure"]


def test_a_crash_is_blamed_at_once_and_a_kill_only_when_it_recurs(cli, create):
    session = create(inputs=[{"name": "x", "type": "integer", "low": 1, "high": 3}], initial_runs=3)
    script = "ulimit -c 0; case {x} in 1) kill -SEGV $$;; 2) kill -KILL $$;; esac; echo 1"
    assert "exhausted" in cli("run", session.name, "--", "sh", "-c", script)
    states = {x: [run["state"] for run in session.runs() if run["inputs"]["x"] == x] for x in (1, 2, 3)}
    assert states == {1: ["failed"], 2: ["expired", "expired", "failed"], 3: ["completed"]}


def test_what_a_solver_prints_when_it_is_cut_short_is_no_result(cli, create):
    session = create(**budget(1))
    cli("run", session.name, "--max-time", "1", "--", "sh", "-c", "trap 'echo 0.5; exit 0' TERM; sleep 100 & wait")
    assert session.counts().keys() <= {"expired"}


def test_outputs_in_the_wrong_form_stop_the_worker_after_two_runs(cli, create):
    session = create()
    assert "but it is 'Done.'" in cli("run", session.name, "--", "sh", "-c", "echo {x}; echo Done.", status=1)
    assert session.counts() == {"expired": 2}


def test_ctrl_c_in_a_terminal_ends_the_bar_and_the_runs_and_a_local_session_resumes(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'name = "s"\ninputs = [{name = "x", low = 0, high = 1}]\noutputs = [{name = "y"}]\nstop = {max_runs = 2}\n'
    )
    command = ["run", "s.toml", "--", "sh", "-c", f"[ {{run}} != 2 ] && echo {{x}} && exit; {STUBBORN_CHILD} wait"]
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    shown = bytearray()

    def shows(text):
        with suppress(OSError):
            shown.extend(os.read(screen, 2**16))
        return text.encode() in shown

    with subprocess.Popen([NEXTRUN, *command], cwd=tmp_path, env=environment(TERM="xterm"), stderr=terminal) as worker:
        try:
            eventually(lambda: shows("1 completed, 1 pending") and (tmp_path / "pid").exists())
            worker.send_signal(signal.SIGINT)
            eventually(lambda: shows("The same command resumes") and worker.poll() is not None)
        finally:
            worker.kill()
    assert worker.returncode == 130 and has_ended(tmp_path / "pid")
    assert "done (max_runs), 2 completed, 1 expired" in cli(*command, url="")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--", "./absent"], 1, "can't find a program './absent'"),
        (["--", "s.toml"], 1, "make it executable"),
        (["--", "echo {x}"], 1, "leave out the quotes"),
        ([], 2, "give the simulator's command"),
        (["--time-limit", "soon", "--", "true"], 2, "'soon' is not a time"),
        (["--template", "absent.inp", "--", "true"], 1, "absent.inp: No such file"),
        (["--results", "../out", "--", "true"], 1, "every run would write"),
        (["--umbridge", "nowhere"], 1, "not a server's address"),
    ],
)
def test_a_mistake_is_named_before_anything_is_made(cli, tmp_path, arguments, status, message):
    (tmp_path / "s.toml").write_text('name = "s"\ninputs = [{name = "x", low = 0, high = 1}]\noutputs = [{name = "y"}]')
    assert message in cli("run", "s.toml", *arguments, status=status, url="")
    assert [file.name for file in tmp_path.iterdir()] == ["s.toml"]
