"""Reads a table's columns of numbers, settling from the table itself whether "1,234" is about one or a thousand."""

import math
import re
from collections.abc import Iterable, Sequence

from nextrun.errors import InvalidError
from nextrun.formats.cells import Cell, as_text, is_missing, readings
from nextrun.formats.table import Row, Table

# Nearly all cells of a large table; these need no further thought.
_DECIMAL_POINT = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.[0-9]{4,})(?:[eE][+-]?[0-9]+)?")


def read_numbers(
    table: Table, rows: Sequence[Row], columns: Iterable[int], decimal: str | None
) -> dict[int, list[float | None]]:
    """Each column's numbers in `rows`, with None for what is missing or not finite."""
    if decimal not in (None, ".", ","):
        raise InvalidError(f"decimal: give '.' or ',', not {decimal!r}")
    values: dict[int, list[float | None]] = {}
    marks: dict[int, set[str]] = {}
    ambiguous: list[tuple[int, int]] = []
    for column in columns:
        values[column], marks[column] = [], set()
        for index, row in enumerate(rows):
            found = _readings(row[column], decimal)
            if not found and not is_missing(row[column]):
                with_mark = f" with the decimal mark {decimal!r}" if decimal else ""
                raise table.error(row, column, f"{as_text(row[column])[:60]!r} is not a number{with_mark}")
            if len(found) == 1:
                marks[column].update(found)
            elif found and found["."] != found[","]:
                ambiguous.append((column, index))
            value = next(iter(found.values()), math.nan)
            values[column].append(value if math.isfinite(value) else None)

    table_marks = set().union(*marks.values()) or (set() if table.separator == ";" else {"."})
    for column, index in ambiguous:
        text = as_text(rows[index][column]).strip()
        # Only its own column can show that a mark groups thousands: results get typed beside inputs that we wrote.
        shown = marks[column] or (table_marks if all(mark in text for mark in table_marks) else set())
        found = readings(text)
        if len(shown) != 1:
            low, high = sorted(found.values(), key=abs)
            raise table.error(rows[index], column, f"{text!r} may be {low:g} or {high:g}: give the decimal mark")
        value = found[min(shown)]
        values[column][index] = value if math.isfinite(value) else None
    return values


def _readings(cell: Cell, decimal: str | None) -> dict[str, float]:
    if isinstance(cell, float):
        return {".": cell, ",": cell}
    if decimal != "," and _DECIMAL_POINT.fullmatch(cell):
        return {".": float(cell)}
    return {mark: value for mark, value in readings(as_text(cell)).items() if decimal in (None, mark)}
