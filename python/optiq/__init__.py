"""Schedule, simulate and emulate optical circuit switches and networks."""

from ._errors import Error, InputError, OptiqWarning
from ._lab import Lab
from ._native import VERSION as __version__
from ._result import Result
from ._schedule import Configuration, Schedule, schedule
from ._simulate import simulate, sweep
from ._time_flow import TimeFlowTable
from ._topology import Topology

__all__ = [
    "Configuration",
    "Error",
    "InputError",
    "Lab",
    "OptiqWarning",
    "Result",
    "Schedule",
    "TimeFlowTable",
    "Topology",
    "__version__",
    "schedule",
    "simulate",
    "sweep",
]

# Pickles and tracebacks then name the public place, which stays when the modules change.
for _name in __all__:
    if _name != "__version__":
        globals()[_name].__module__ = __name__
