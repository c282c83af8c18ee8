"""The reference solver. The names in `__all__` are public; the submodules are not."""

from .coordination import coordinate
from .dso import bid_curve, settle
from .formats.case import (
    CASE_FORMAT,
    Aggregator,
    Bid,
    Block,
    Bus,
    Case,
    Curve,
    Feeder,
    FeederLine,
    Generator,
    GridLine,
    Node,
    Transmission,
)
from .formats.documents import (
    builtin_names,
    load_case,
    load_outcome,
    parse_case,
    parse_outcome,
    save,
    to_document,
)
from .formats.errors import InputError, SolverError
from .formats.outcome import Award, Clearing, FeederOutcome, Intervals, Outcome, Settlement
from .ideal import intervals, solve_ideal
from .iso import clear

__all__ = [
    "CASE_FORMAT",
    "Aggregator",
    "Award",
    "Bid",
    "Block",
    "Bus",
    "Case",
    "Clearing",
    "Curve",
    "Feeder",
    "FeederLine",
    "FeederOutcome",
    "Generator",
    "GridLine",
    "InputError",
    "Intervals",
    "Node",
    "Outcome",
    "Settlement",
    "SolverError",
    "Transmission",
    "bid_curve",
    "builtin_names",
    "clear",
    "coordinate",
    "intervals",
    "load_case",
    "load_outcome",
    "parse_case",
    "parse_outcome",
    "save",
    "settle",
    "solve_ideal",
    "to_document",
]
