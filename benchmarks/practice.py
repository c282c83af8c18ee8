"""Print the table of docs/practice.md: `python -m benchmarks.practice [FEEDER FILE ...]`.

Each feeder, a .m or .dss file, gets 200 random homes and joins the IEEE 118-bus grid at bus 87.
"""

import math
import sys
from pathlib import Path
from random import Random

from msgspec.structs import replace

from isodso.importers.matpower.feeder import read_feeder as read_matpower
from isodso.importers.summary import linear_voltages
from isodso.reference import Aggregator, Block, Case, Feeder, load_case
from isodso.reference.coordination import Coordination
from isodso.reference.formats.case import by_phase
from isodso.reference.practice import BidFormat, with_ac
from isodso.reference.practice.ac import voltage_range
from isodso.reference.practice.bidding import on_bids

SEGMENTS, HOMES, BUS = (3, 5, 10, 20), 200, "87"


def read(path: Path) -> Feeder:
    if path.suffix == ".m":
        return read_matpower(path, path.stem, BUS)[0]
    from isodso.importers.opendss.feeder import read_feeder

    return read_feeder(path, path.parent.name, BUS)[0]


def with_homes(feeder: Feeder) -> Feeder:
    """Limits are 0.95 and 1.05 p.u., or the next 0.005 beyond the voltages at the firm loads."""
    chance, homes = Random(0), []
    loaded = [(n.id, p) for n in feeder.nodes for p, mw in by_phase(n.load_mw).items() if mw > 0]
    for index in range(HOMES):
        (node, phase), kind = chance.choice(loaded), chance.choice(("generation", "demand"))
        prices = sorted((round(chance.uniform(5, 60), 2) for _ in "12"), reverse=kind == "demand")
        blocks = [Block(mw=chance.randint(2, 10) / 1000, price=price) for price in prices]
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


def row(name: str, case: Case) -> str:
    run = Coordination(case)
    feeder, outcome = case.feeders[0], with_ac(case, run.outcome)
    cells = [name, " and ".join(str(len(f.curve) - 1) for f in outcome.feeders.values())]
    for segments in SEGMENTS:
        bidding = on_bids(run, BidFormat(segments=segments)).bidding
        gaps = sum(one.gap for one in bidding.feeders.values())
        cells.append(f"{abs(bidding.extra_cost):.3f} ({gaps:.3f})")
    detail = outcome.feeders[feeder.id].detail
    linear = min(v for node in detail.voltage_pu.values() for v in by_phase(node).values())
    cells += [f"{detail.ac.shortfall_mw:.3f}", f"{detail.ac.shortfall_cost:.2f}"]
    cells += [f"{voltage_range(detail.ac)[0]:.4f}", f"{linear:.4f}", f"{feeder.v_min_pu:g}"]
    return f"| {' | '.join([*cells, str(len(detail.ac.violations))])} |"


if __name__ == "__main__":
    paper = load_case("ieee118-33-240")
    print(row("`ieee118-33-240`", paper))
    for feeder in map(read, map(Path, sys.argv[1:])):
        print(row(feeder.id, replace(paper, feeders=[with_homes(feeder)])), flush=True)
