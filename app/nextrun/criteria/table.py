"""The table of criteria. A new one is a file beside this one, and a line here."""

from nextrun.criteria.auto import Auto
from nextrun.criteria.base import Criterion
from nextrun.criteria.dl_ased import DlAsed
from nextrun.criteria.eigf import Eigf
from nextrun.criteria.es_loo import EsLoo
from nextrun.criteria.imse import Imse
from nextrun.criteria.lhs import Lhs
from nextrun.criteria.masa import Masa
from nextrun.criteria.mepe import Mepe
from nextrun.criteria.mice import Mice
from nextrun.criteria.mse import Mse
from nextrun.criteria.taylor import Ggess, Guess, Tead
from nextrun.criteria.vigf import Vigf
from nextrun.criteria.wmmse import Wmmse

CRITERIA: tuple[type[Criterion], ...] = (
    Auto,
    Vigf,
    EsLoo,
    Eigf,
    Mse,
    Imse,
    Mice,
    Wmmse,
    Mepe,
    Ggess,
    Tead,
    Masa,
    DlAsed,
    Guess,
    Lhs,
)
