"""The table of emulator families. A new one is a file beside this one, and a line here."""

from nextrun.emulators.auto import AutoFamily
from nextrun.emulators.base import Family
from nextrun.emulators.deep_covariance import DeepCovarianceFamily
from nextrun.emulators.network_ensemble import NetworkEnsembleFamily
from nextrun.emulators.stationary import KrigingFamily, SparseFamily

FAMILIES: tuple[type[Family], ...] = (
    AutoFamily,
    KrigingFamily,
    SparseFamily,
    DeepCovarianceFamily,
    NetworkEnsembleFamily,
)
