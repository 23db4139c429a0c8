"""Runs, and how what a simulator returned becomes a result."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

Result = dict[str, Any]
"""One entry of the body of POST results."""

_FAILURE_CHARACTERS = 2000


@dataclass(frozen=True)
class Run:
    """A point that was handed out. `fidelity` is None in a session that has none."""

    id: int
    inputs: dict[str, Any]
    fidelity: str | None = None


def read_run(answer: Mapping[str, Any]) -> Run:
    return Run(answer["id"], answer["inputs"], answer.get("fidelity"))


def arguments(run: Run) -> dict[str, Any]:
    """What a simulator is given: the inputs, and the fidelity if there is one."""
    return run.inputs | ({} if run.fidelity is None else {"fidelity": run.fidelity})


def about(run: Run) -> Result:
    # With the inputs beside the id, the server can tell a result that was meant for another session.
    return {"run": run.id, "inputs": run.inputs} | ({} if run.fidelity is None else {"fidelity": run.fidelity})


def failed(message: str, *, retry: bool = False) -> Result:
    text = message.replace("\0", "").encode(errors="replace").decode()
    if len(text) > _FAILURE_CHARACTERS:
        half = _FAILURE_CHARACTERS // 2 - 2
        text = f"{text[:half]}\n…\n{text[-half:]}"
    return {"failure": text} | ({"retry": True} if retry else {})


def completed(returned: Any, names: Sequence[str]) -> Result:
    """The outputs in a mapping, in a sequence in the order of `names`, or in one number.

    A mapping's other entries become the run's metadata. Raises ValueError if there are no outputs to be had.
    """
    if hasattr(returned, "keys"):
        given = {str(name): value for name, value in dict(returned).items()}
    else:
        values = returned.tolist() if hasattr(returned, "tolist") else returned
        values = values if isinstance(values, list | tuple) else [values]
        given = dict(zip(names, values, strict=True)) if len(values) == len(names) else {}

    absent = [name.lower() for name in names if name not in given]
    # A misspelt output, or text beside numbers, is sent as it is. The server names the fault, and the result is kept.
    meant = [name for name in given if name in names or get_close_matches(name.lower(), absent, cutoff=0.8)]
    outputs = {name: _number(given[name]) for name in meant}
    if all(isinstance(value, str) for value in outputs.values()):
        raise ValueError(f"expected the outputs {', '.join(names)}, but the simulator gave {reprlib.repr(returned)}")
    if all(name in names for name in meant):
        outputs = dict.fromkeys(names) | outputs
    metadata = {name: value for name, value in given.items() if name not in meant and _is_small(value)}
    return {"outputs": outputs} | ({"metadata": metadata} if metadata else {})


def _number(value: Any) -> float | str | None:
    try:
        number = math.nan if value is None else float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return reprlib.repr(value)
    return number if math.isfinite(number) else None


def _is_small(value: object) -> bool:
    if isinstance(value, str):
        return len(value) <= 200 and value.isprintable()
    return isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
