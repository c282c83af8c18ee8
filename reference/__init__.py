"""The reference solver. The names in `__all__` are public; the submodules are not."""

from isodso.reference.case import (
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
from isodso.reference.coordination import coordinate
from isodso.reference.dso import bid_curve, settle
from isodso.reference.errors import InputError, SolverError
from isodso.reference.formats import (
    builtin_names,
    load_case,
    load_outcome,
    parse_case,
    parse_outcome,
    save,
    to_document,
)
from isodso.reference.ideal import intervals, solve_ideal
from isodso.reference.iso import clear
from isodso.reference.outcome import (
    Award,
    Clearing,
    FeederOutcome,
    Intervals,
    Outcome,
    Settlement,
)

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
