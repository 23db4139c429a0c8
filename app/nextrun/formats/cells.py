"""What one cell of a table means: a number in any common spelling, a missing value, or text."""

import re
import unicodedata

Cell = str | float
"""Text, or a number that a workbook stored as one."""

_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity|∞)|nan\(\w*\)|na|n/a|n\.a\.|null|none|[-–—.?]|--|\*+"
    r"|#(n/a|nv|div/0!|num!|value!)|[+-]?1\.#(ind|inf|qnan)0*",
    re.IGNORECASE,
)
# Fortran writes D for a double's exponent, and drops the letter when the exponent has three digits.
_EXPONENT = r"(?:[eEdD](?P<exponent>[+-]?[0-9]+)|(?P<bare_exponent>[+-][0-9]{3}))?"
_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}'’ \xa0\u2009\u202f][0-9]{{3}})+)"
        rf"(?P<fraction>[{mark}][0-9]*)?{_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
# Not NFKC, which would read 10² as 102.
_TO_ASCII = str.maketrans("−＋－．，０１２３４５６７８９", "-+-.,0123456789")
_NEEDS_GUARD = re.compile(r"[=+\-@'\s]")


def readings(text: str) -> dict[str, float]:
    """The number that `text` spells under each decimal mark that fits it: "1,234" has two readings."""
    found, plain = {}, text.strip().translate(_TO_ASCII)
    for mark, pattern in _NUMBER.items():
        match = pattern.fullmatch(plain)
        if match is None or (match["bare_exponent"] and not match["fraction"]):
            continue
        whole = match["whole"] if match["whole"].isdigit() else re.sub(r"\D", "", match["whole"])
        fraction = (match["fraction"] or "")[1:]
        if whole or fraction:
            found[mark] = float(f"{match['sign']}{whole}.{fraction}e{match['exponent'] or match['bare_exponent'] or 0}")
    return found


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(readings(cell))


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_missing(cell: Cell) -> bool:
    """Whether the cell is blank, or is one of the ways in which programs write "no value"."""
    return isinstance(cell, str) and (not cell.strip() or _MISSING.fullmatch(cell.strip()) is not None)


def guard(text: str) -> str:
    """`text` with a leading apostrophe where a spreadsheet would take it for a formula, or a reader would trim it."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def as_text(cell: Cell) -> str:
    """The cell's text, undoing `guard`."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell, 1) else cell


def loosely(text: str) -> str:
    """`text` without the differences that come from retyping it: case, spacing, and `_` or `-` between words."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("’", "'")
    return re.sub(r"(?<=[^\W\d_])[_-](?=\w)", " ", " ".join(folded.replace("\u200b", "").split()))
