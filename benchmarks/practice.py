"""Print the tables of docs/practice.md: `python -m benchmarks.practice [FEEDER FILE ...]`.

Each feeder, a .m or .dss file, gets 200 random homes and joins the IEEE 118-bus grid at bus 87.
"""

import math
import sys
from pathlib import Path
from random import Random

from msgspec.structs import replace

from isodso.generators.drawing.offers import KINDS
from isodso.importers.matpower.feeder import read_feeder as read_matpower
from isodso.importers.summary import linear_voltages
from isodso.practice import BidFormat, with_ac
from isodso.practice.ac.power_flow import voltage_range
from isodso.practice.bids.bidding import on_bids
from isodso.reference import Aggregator, Block, Case, Feeder, load_case
from isodso.reference.coordination import Coordination
from isodso.reference.formats.case import by_phase

SEGMENTS, HOMES, BUS = (3, 5, 10, 20), 200, "87"
HEADERS = (
    ["Feeder", "Exact segments", *map(str, SEGMENTS)],
    [
        *("Feeder", "Award MW", "Shortfall MW", "Shortfall $/h", "Lower limit p.u."),
        *("Lowest, linear", "Lowest in AC", "Limits broken"),
    ],
)


def read(path: Path) -> Feeder:
    if path.suffix == ".m":
        return read_matpower(path, path.stem, BUS)[0]
    from isodso.importers.opendss.feeder import read_feeder

    return read_feeder(path, path.parent.name, BUS)[0]


def with_homes(feeder: Feeder) -> Feeder:
    """Limits are 0.95 and 1.05 p.u., or the next 0.005 beyond the voltages at the firm loads."""
    rng, homes = Random(0), []
    loaded = [(n.id, p) for n in feeder.nodes for p, mw in by_phase(n.load_mw).items() if mw > 0]
    for index in range(HOMES):
        (node, phase), kind = rng.choice(loaded), rng.choice(KINDS)
        prices = sorted((round(rng.uniform(5, 60), 2) for _ in "12"), reverse=kind == "demand")
        blocks = [Block(mw=rng.randint(2, 10) / 1000, price=price) for price in prices]
        homes.append(
            Aggregator(id=f"h{index}", node=node, kind=kind, phases=phase or None, blocks=blocks)
        )
    voltages = linear_voltages(feeder).values()
    return replace(
        feeder,
        exchange="free",
        v_min_pu=min(0.95, math.floor(200 * min(voltages)) / 200),
        v_max_pu=max(1.05, math.ceil(200 * max(voltages)) / 200),
        nodes=[replace(node, v_min_pu=None, v_max_pu=None) for node in feeder.nodes],
        aggregators=homes,
    )


def rows(name: str, case: Case) -> tuple[list[str], list[str]]:
    """Its row in the table of bids, and in that of AC flows."""
    run = Coordination(case)
    feeder, outcome = case.feeders[0], with_ac(case, run.outcome)
    bids = [name, " and ".join(str(len(f.curve or ()) - 1) for f in outcome.feeders.values())]
    for segments in SEGMENTS:
        bidding = on_bids(run, BidFormat(segments=segments)).bidding
        assert bidding is not None and bidding.extra_cost is not None
        gaps = sum(one.gap for one in bidding.feeders.values())
        bids.append(f"{round(bidding.extra_cost, 3) + 0.0:.3f} ({gaps:.3f})")
    result = outcome.feeders[feeder.id]
    assert result.detail is not None
    ac, voltages = result.detail.ac, result.detail.voltage_pu.values()
    assert ac is not None and ac.violations is not None
    linear = min(voltage for node in voltages for voltage in by_phase(node).values())
    flows = [name, f"{result.mw:.3f}", f"{ac.shortfall_mw:.3f}", f"{ac.shortfall_cost:.2f}"]
    flows += [f"{feeder.v_min_pu:g}", f"{linear:.4f}", f"{voltage_range(ac)[0]:.4f}"]
    return bids, [*flows, str(len(ac.violations))]


def main() -> None:
    paper = load_case("ieee118-33-240")
    results = [rows("`ieee118-33-240`", paper)]
    for feeder in map(read, map(Path, sys.argv[1:])):
        results.append(rows(feeder.id, replace(paper, feeders=[with_homes(feeder)])))
    for header, table in zip(HEADERS, zip(*results, strict=True), strict=True):
        print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
        print("".join(f"| {' | '.join(row)} |\n" for row in table))


if __name__ == "__main__":
    main()
