"""Security-constrained DC optimal power flow with primary response. Importing it attaches ``pp.runscopf_pr``."""

import pandapower

from .diagnosis import Diagnosis
from .errors import ScopfInfeasible, ScopfInputError, ScopfNotSolved, ScopfTimeLimit, ScopfWarning
from .net.matpower import read_matpower
from .result import ScopfResult
from .run import assess, runscopf_pr
from .version import __version__

pandapower.runscopf_pr = runscopf_pr

__all__ = [
    "Diagnosis",
    "ScopfInfeasible",
    "ScopfInputError",
    "ScopfNotSolved",
    "ScopfResult",
    "ScopfTimeLimit",
    "ScopfWarning",
    "__version__",
    "assess",
    "read_matpower",
    "runscopf_pr",
]
