"""The table of criteria. A new one is a file beside this one, and a line here."""

from nextrun.criteria.auto import Auto
from nextrun.criteria.base import Criterion
from nextrun.criteria.imse import Imse
from nextrun.criteria.vigf import Vigf

CRITERIA: tuple[type[Criterion], ...] = (
    Auto,
    Vigf,
    Imse,
)
