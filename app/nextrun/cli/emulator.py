"""`nextrun predict`, `nextrun validate` and `nextrun export`: using the emulator."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import nextrun
from nextrun.cli.connect import AsJson, Database, Server, Session, Token, as_it_stands, connect, path_of
from nextrun.cli.session_file import definition_of
from nextrun.cli.tables import Decimal, Encoding, reading
from nextrun.cli.terminal import say, say_json, write
from nextrun.errors import ConflictError, InvalidError
from nextrun.formats.csv_runs import write_table
from nextrun_client import Session as ClientSession
from nextrun_client.spool import spool_folder

Point = dict[str, Any]

_FORMAT_OF_SUFFIX = {".json": "json", ".py": "python", ".c": "c", ".csv": "csv"}
_EXPORT_BEGINNINGS = (b'{"format": "nextrun-emulator"', b'"""The mean of a nextrun', b"/* The mean of the nextrun")
_STATISTICS = {"mean": "", "sd": "_sd", "low": "_low", "high": "_high"}


def predict(
    session: Annotated[str, typer.Argument(help="A session's name, its file, or its emulator exported as JSON.")],
    where: Annotated[
        list[str], typer.Argument(metavar="TABLE | NAME=VALUE...", help="A table of points, or one point.")
    ],
    as_json: AsJson = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    server: Server = None,
    token: Token = None,
    database: Database = None,
) -> None:
    """Predict at one point, or at each row of a table."""
    table = Path(where[0]) if len(where) == 1 and ("=" not in where[0] or Path(where[0]).is_file()) else None
    with ExitStack() as stack:
        predict_at: Callable[[list[Point]], list[dict[str, Any]]]
        if _is_exported(Path(session)):
            emulator = nextrun.load(session)
            described, predict_at = emulator.definition, emulator.predict
        else:
            path = path_of(session)
            connection = stack.enter_context(connect(server, token, database))
            described = as_it_stands(connection, path)
            predict_at = ClientSession(connection, described, spool_folder()).predict
        if table is None:
            points = [_point(where, described["inputs"])]
        else:
            from nextrun.formats.results import read_points

            with reading(table) as data:
                points = read_points(data, definition_of(described), encoding=encoding, decimal=decimal)
        predictions = predict_at(points)
    if as_json:
        say_json({"predictions": predictions})
    elif table is None:
        say(_in_words(predictions[0], described["outputs"]))
    else:
        write(_as_table(points, predictions, [output["name"] for output in described["outputs"]]), None)


def _is_exported(file: Path) -> bool:
    """Whether the file is an emulator, not a session file."""
    return file.suffix.lower() == ".json" and b'"nextrun-emulator"' in file.read_bytes()


def _point(assignments: Sequence[str], inputs: Sequence[Mapping[str, Any]]) -> Point:
    """What can't be read here is passed on as text, so that the session's own check names the fault."""
    choices = {item["name"]: {str(value): value for value in item["values"] or ()} for item in inputs}
    point: Point = {}
    for assignment in assignments:
        # A name may hold an equals sign, and so may a choice.
        known = [name for name in choices if assignment.startswith(f"{name}=")]
        name = max(known, key=len, default=assignment.partition("=")[0])
        if "=" not in assignment or name in point:
            raise InvalidError(f"give each input once, as NAME=VALUE, not {assignment!r}")
        point[name] = text = assignment[len(name) + 1 :]
        with suppress(ValueError):
            point[name] = choices[name][text] if text in choices.get(name, ()) else float(text)
    return point


def _in_words(prediction: Mapping[str, Any], outputs: Sequence[Mapping[str, Any]]) -> str:
    lines = []
    for output in outputs:
        if (value := prediction["outputs"][output["name"]]) is None:
            lines.append(f"{output['name']} has no emulator yet")
        else:
            mean = f"{value['mean']:.6g} {output['unit'] or ''}".strip()
            lines.append(f"{output['name']} = {mean}  (95% interval {value['low']:.6g} to {value['high']:.6g})")
    if prediction["extrapolated"]:
        lines.append("This is an extrapolation: the point is outside the session's space.")
    if prediction["failure_chance"] >= 0.05:
        lines.append(f"The chance that the simulator fails here is {prediction['failure_chance']:.0%}.")
    return "\n".join(lines)


def _as_table(points: Sequence[Point], predictions: Sequence[Mapping[str, Any]], outputs: Sequence[str]) -> str:
    inputs = list(points[0]) if points else []
    header = [*inputs, *(name + end for name in outputs for end in _STATISTICS.values())]
    header += ["extrapolated", "failure_chance"]
    if twice := [name for name in header if header.count(name) > 1]:
        raise InvalidError(f"the table would have two columns called {twice[0]!r}; use --json")
    rows = (
        [
            *point.values(),
            *((prediction["outputs"][name] or {}).get(key) for name in outputs for key in _STATISTICS),
            str(prediction["extrapolated"]).lower(),
            prediction["failure_chance"],
        ]
        for point, prediction in zip(points, predictions, strict=True)
    )
    return write_table(header, rows)


def validate(
    session: Session,
    output: Annotated[str | None, typer.Option(metavar="NAME", help="The output to test.  [default: each]")] = None,
    alpha: Annotated[float | None, typer.Option(metavar="P", help="The chance of rejecting a sound emulator.")] = None,
    method: Annotated[Literal["basic", "hull", "bootstrap"] | None, typer.Option(help="Use this test alone.")] = None,
    refit: Annotated[bool | None, typer.Option(help="Search the emulator's parameters again without each run.")] = None,
    quantile: Annotated[Literal["z", "t"] | None, typer.Option(help="The critical value's distribution.")] = None,
    as_json: AsJson = False,
    server: Server = None,
    token: Token = None,
    database: Database = None,
) -> None:
    """Test the emulator by leaving out one run at a time."""
    path = path_of(session)
    query = {"alpha": alpha, "method": method, "refit": refit, "quantile": quantile}
    with connect(server, token, database) as connection:
        names = [output] if output else list(as_it_stands(connection, path)["estimated_error"])
        reports = {name: connection.json("GET", f"{path}/validation", query=query | {"output": name}) for name in names}
    if as_json:
        say_json(reports)
        return
    for name, report in reports.items():
        figures = [
            f"{key} {report[key]:.4g}" for key in ("r2", "statistic", "critical_value") if report[key] is not None
        ]
        say(f"{name}: {'rejected' if report['rejected'] else 'not rejected'} ({', '.join(figures)})")
        say(f"  {report['verdict']}")


def export(
    session: Session,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="[default: standard output]")] = None,
    format: Annotated[
        Literal["json", "python", "c", "csv"] | None,
        typer.Option(help="csv is the runs; the others are the emulator.  [default: by FILE's suffix, or json]"),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE whatever it holds.")] = False,
    server: Server = None,
    token: Token = None,
    database: Database = None,
) -> None:
    """Write the emulator as JSON, Python or C, or the runs as CSV."""
    chosen = format or (_FORMAT_OF_SUFFIX.get(file.suffix.lower()) if file else "json")
    if chosen is None:
        raise typer.BadParameter(f"give --format, or a file that ends in {', '.join(_FORMAT_OF_SUFFIX)}")
    path = f"{path_of(session)}/{'runs' if chosen == 'csv' else 'emulator'}"
    with connect(server, token, database) as connection:
        text = connection.request("GET", path, query={"format": chosen}).text
    if file and file.is_file() and not force and not _may_replace(file, text.encode()):
        raise ConflictError(f"{file} holds something that would be lost: name another file, or give --force")
    write(text, file)


def _may_replace(file: Path, new: bytes) -> bool:
    """An earlier emulator, or a table that the new one only extends. Another may have been filled in by hand."""
    with file.open("rb") as stream:
        old = stream.read(len(new) + 1)
    return old.startswith(_EXPORT_BEGINNINGS) or new.startswith(old)
