"""The table of emulator families. A new one is a file beside this one, and a line here."""

from nextrun.emulators.auto import AutoFamily
from nextrun.emulators.base import Family
from nextrun.emulators.stationary import KrigingFamily, SparseFamily

FAMILIES: tuple[type[Family], ...] = (
    AutoFamily,
    KrigingFamily,
    SparseFamily,
)
