"""The paper's printed figures beside ours, and the places where they disagree with each other."""

from collections.abc import Iterable

from msgspec.structs import replace

from isodso.reference import Block, Curve, Feeder, Outcome, bid_curve, solve_ideal
from isodso.reference.curve import slopes
from isodso.reference.formats.case import by_phase
from isodso.reference.numerics.keys import GRID, Key
from ..judging.findings import Figure, Judgement, combine, equal, failure
from ..judging.values import named_outcome
from ..study import Study
from .registry import claim

NOT_REPRODUCED = (
    "Table II, the 33-node curve, and that feeder's half of Table V: the paper gives the "
    "aggregators' sites only in a figure, so `ieee118-33-240` has sites of our own. "
    "`paper-table-v-33` checks only that the two tables agree with each other and with Table I.",
    "The generation of 6,601.1 MW: it is the load less the awards, and the paper prints no load.",
    "The uniform price of 20.24 $/MWh: it needs the Illinois Institute of Technology's 118-bus "
    "data, which cannot be shipped, and with which we get 20.2150 at bus 87 and 20.1846 at bus 27. "
    "`paper-240` takes 20.2367, the mean of the paper's three phase prices, as given.",
)

_EXACT, _PRINTED = 1e-9, 1e-3
_MISSES_SHOWN = 6
_TABLE_IV = [
    (-2.142, -34.538), (-1.587, -26.213), (-1.461, -24.281), (-1.392, -23.2), (-0.837, -13.95),
    (-0.711, -11.724), (-0.642, -10.413), (-0.192, -1.263), (-0.087, 0.942), (0.039, 3.672),
    (0.363, 11.124), (0.489, 14.106), (0.558, 15.785), (0.813, 22.245), (0.939, 25.605),
    (1.008, 27.468), (1.263, 34.608), (1.389, 38.178),
]  # fmt: skip
_TABLE_IV_SLOPES = [
    15, 15.333, 15.667, 16.667, 17.667, 19, 20.333, 21, 21.667, 23, 23.667, 24.333, 25.333,
    26.667, 27, 28, 28.333,
]  # fmt: skip
_TABLE_V_GENERATION = [0.065, 0.25, 0.25, 0, 0.25, 0.25, 0.25, 0.25, 0.25, 0.023]
_TABLE_II_FOURTH_POINT = (-0.504623, 5.50717)
_TABLE_V_OTHER_UNITS = {"DDGAG1": 0, "DDGAG3": 1.2, "DDGAG4": 0}
_TABLE_III_PHASES = {"8": "b", "9": "c", "10": "a"}


@claim(
    "paper-example",
    "The small example gives the paper's curve, award, dispatch and prices.",
    "Equations (5) to (8)",
    only="illustrative",
)
def paper_example(study: Study) -> Judgement:
    curve = _same_curve([(0, 0), (0.1, 1.5), (0.6, 14)], study.dsos[0].curve)
    return combine([_example_results(study.outcome), curve])


def _example_results(outcome: Outcome) -> Judgement:
    quantities, prices, _ = named_outcome(outcome)
    return _beside(
        [
            ("Generator, MW", 5, quantities[Key("generator", GRID, "G")]),
            ("Award, MW", 0.2, quantities[Key("export", "DSO")]),
            ("DDG 1, MW", 0.1, quantities[Key("aggregator", "DSO", "DDG1")]),
            ("DDG 2, MW", 0.1, quantities[Key("aggregator", "DSO", "DDG2")]),
            ("LMP, $/MWh", 25, prices[Key("lmp", GRID, "2")]),
            ("D-LMP at node 1, $/MWh", 25, prices[Key("dlmp", "DSO", "1")]),
            ("D-LMP at node 2, $/MWh", 15, prices[Key("dlmp", "DSO", "2")]),
        ]
    )


@claim(
    "paper-table-iv",
    "The 240-node curve has the 18 breakpoints and 17 marginal costs of Table IV.",
    "Table IV",
    only="paper-240",
)
def paper_table_iv(study: Study) -> Judgement:
    curve = study.dsos[0].curve or []
    pairs = enumerate(zip(_TABLE_IV_SLOPES, slopes(curve), strict=False), 1)
    marginal = _beside(((f"C{n}, $/MWh", *pair) for n, pair in pairs), decimals=3)
    return combine([_same_curve(_TABLE_IV, curve), marginal])


@claim(
    "paper-table-v",
    "The 240-node feeder has the paper's award, the dispatch of Table V and its three phase "
    "prices. The LMP that it is given is derived from those prices: it is their mean, which "
    "therefore agrees by construction.",
    "Table V",
    only="paper-240",
)
def paper_table_v(study: Study) -> Judgement:
    mw, prices, _ = study.coordinated
    rows = [("Award, MW", -0.642, mw[Key("export", "DSO240")])]
    for n, generation in enumerate(_TABLE_V_GENERATION, 1):
        rows.append((f"DDGAG {n}, MW", generation, mw[Key("aggregator", "DSO240", f"DDGAG{n}")]))
    rows += [
        (f"DRAG {n}, MW", 0.15, mw[Key("aggregator", "DSO240", f"DRAG{n}")]) for n in range(1, 11)
    ]
    phase_prices = [
        (
            f"D-LMP on phase {phase.upper()}, $/MWh",
            printed,
            prices[Key("dlmp", "DSO240", "1", phase)],
        )
        for phase, printed in zip("abc", (20, 21.71, 19), strict=True)
    ]
    return combine([_beside(rows), _beside(phase_prices, decimals=2)])


@claim(
    "paper-table-v-33",
    "With the 33-node feeder's other units at Table V's values, Table II's fourth point and "
    "Table I's prices give Table V's 0.7102 MW for DDGAG 2 and 0.6998 MW for the DRAG, "
    "wherever the aggregators are sited.",
    "Tables I, II and V",
    only="ieee118-33-240",
)
def paper_table_v_33(study: Study) -> Judgement:
    """Without losses, the export and its cost are two equations in the two unknown quantities."""
    feeder = study.case.feeders[0]
    price = {unit.id: unit.blocks[0].price for unit in feeder.aggregators if unit.blocks}
    renewables = sum(unit.min_mw for unit in feeder.aggregators)
    load = sum(mw for node in feeder.nodes for mw in by_phase(node.load_mw).values())
    export, cost = _TABLE_II_FOURTH_POINT
    # What DDGAG 2's generation, less the DRAG's demand, must add to the export and to the cost.
    net_mw = export + load - renewables - sum(_TABLE_V_OTHER_UNITS.values())
    net_cost = cost - sum(price[unit] * mw for unit, mw in _TABLE_V_OTHER_UNITS.items())
    demand = (price["DDGAG2"] * net_mw - net_cost) / (price["DRAG"] - price["DDGAG2"])
    rows = [("DDGAG 2, MW", 0.7102, net_mw + demand), ("DRAG, MW", 0.6998, demand)]
    return _beside(rows, decimals=4)


@claim(
    "erratum-8a",
    "Equation (8a) swaps the two DDG prices of (5a): as printed, it does not give "
    "the results that the paper reports for it.",
    "Equation (8a)",
    only="illustrative",
)
def erratum_8a(study: Study) -> Judgement:
    feeder = study.case.feeders[0]
    units = [
        replace(unit, blocks=[Block(mw=0.5, price=price)])
        for unit, price in zip(feeder.aggregators, (15, 25), strict=True)
    ]
    printed = replace(study.case, feeders=[replace(feeder, aggregators=units)])
    return _disagrees("(8a) as printed", _example_results(solve_ideal(printed)))


@claim(
    "erratum-table-iii",
    "Table III puts units 8, 9 and 10 on phases B, C and A. Those phases do not give Table IV; "
    "Table V's do.",
    "Table III",
    only="paper-240",
)
def erratum_table_iii(study: Study) -> Judgement:
    feeder = study.case.feeders[0]
    units = [
        replace(unit, phases=_TABLE_III_PHASES.get(unit.id.lstrip("ADGR"), unit.phases))
        for unit in feeder.aggregators
    ]
    return _misses_table_iv("Table III's phases", replace(feeder, aggregators=units))


@claim(
    "erratum-equal-exchange",
    "Table IV needs an equal export on each phase: a free exchange gives another curve. "
    "The paper does not state this, and refers to earlier work for its three-phase model.",
    "Table IV",
    only="paper-240",
)
def erratum_equal_exchange(study: Study) -> Judgement:
    return _misses_table_iv("a free exchange", replace(study.case.feeders[0], exchange="free"))


def _misses_table_iv(reading: str, feeder: Feeder) -> Judgement:
    return _disagrees(reading, _same_curve(_TABLE_IV, bid_curve(feeder)))


def _disagrees(reading: str, comparison: Judgement) -> Judgement:
    """An erratum holds when the printed reading misses the paper's own results."""
    misses = [one for one in comparison.figures if abs(one.ours - one.paper) > _PRINTED]
    if not misses:
        return failure(f"with {reading}, the paper's figures come out after all")
    shown = misses[:_MISSES_SHOWN]
    return Judgement(figures=[replace(one, label=f"With {reading}: {one.label}") for one in shown])


def _same_curve(printed: Curve, ours: Curve | None) -> Judgement:
    rows: list[tuple[str, float, float]] = [("Breakpoints", len(printed), len(ours or ()))]
    for n, (theirs, mine) in enumerate(zip(printed, ours or (), strict=False), 1):
        rows += [(f"P{n}, MW", theirs[0], mine[0]), (f"P{n}, $/h", theirs[1], mine[1])]
    return _beside(rows)


def _beside(rows: Iterable[tuple[str, float, float]], decimals: int | None = None) -> Judgement:
    """Rows of (label, paper, ours), equal exactly or to the `decimals` that the paper prints."""
    allowed = _EXACT if decimals is None else 0.5 / 10**decimals
    figures = [Figure(label=label, paper=paper, ours=ours) for label, paper, ours in rows]
    parts = (
        equal(f"our {one.label!r}", one.ours, one.paper, allowed, why="the paper has")
        for one in figures
    )
    return replace(combine(parts), figures=figures)
