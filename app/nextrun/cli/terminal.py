"""What the commands print. Names and messages come from users and simulators, and must not steer the terminal."""

import json
import logging
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_CONTROL = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    print(_CONTROL.sub("", text))


def note(text: str) -> None:
    """Prints to standard error, so that a command's answer can be piped."""
    print(_CONTROL.sub("", text), file=sys.stderr)


class LogNotes(logging.Handler):
    """Prints a log record as a note, with its cause and no traceback."""

    def emit(self, record: logging.LogRecord) -> None:
        cause = record.exc_info[1] if record.exc_info else getattr(record, "cause", None)
        note(record.getMessage() + (f": {cause}" if cause else ""))


def say_json(answer: object) -> None:
    print(json.dumps(answer, indent=2))


def write(text: str, file: Path | None) -> None:
    """A table or a source file, to `file` or else to standard output, byte for byte."""
    if file is None:
        sys.stdout.buffer.write(text.encode())
    else:
        file.write_bytes(text.encode())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object], most: int = 10) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def headline(session: Mapping[str, Any]) -> str:
    """A session's status and runs, in one line."""
    status = f"done ({session['reason']})" if session["status"] == "done" else session["status"]
    by_state = {"completed": 0} | session["counts"]
    counts = [f"{count:,} {state}" for state, count in by_state.items() if count]
    return f"{session['name']}: {status}, {', '.join(counts) or 'no runs'}"


def summary(session: Mapping[str, Any]) -> str:
    """The headline, then the budget, each output's error, what the emulator found, and the warnings."""
    lines = [headline(session)]
    if stop := [f"{key} {value:g}" for key, value in session["stop"].items() if value is not None]:
        lines.append(f"  stops at {', '.join(stop)}")
    if session["fidelities"]:
        lines.append(f"  cost so far {session['cost']:g}")
    if not session["up_to_date"]:
        lines.append(f"  the fit is being updated; what follows rests on {counted(session['results'], 'result')}")
    for name, error in session["estimated_error"].items():
        report = session["report"].get(name, {})
        line = f"  {name}: estimated error {'unknown' if error is None else format(error, '.2g')}"
        if report.get("results"):
            line += f" from {counted(report['results'], 'result')}"
        if report.get("runs_needed"):
            line += f"; about {counted(report['runs_needed'], 'more run')} to the target"
        lines += [line, *(f"    {finding}" for finding in report.get("findings", ()))]
    return "\n".join([*lines, *(f"  warning: {warning}" for warning in session["warnings"])])
