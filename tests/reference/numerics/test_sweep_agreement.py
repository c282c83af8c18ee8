"""The sweep against the whole chord search, on many feeders. `-s` prints what was compared.

ISODSO_SWEEP_SCALE=100 makes that 20,000 default markets, 500 of homes, and 200 homes on each
public feeder.
"""

import os
from collections import Counter
from itertools import count, islice
from random import Random

import pytest
from msgspec.structs import replace

from helpers.checkout import shared
from helpers.markets import feeder_market, line, offer
from isodso.generators import draw_cases, markets
from isodso.generators.drawing.home_feeders import home
from isodso.importers.opendss.feeder import read_feeder
from isodso.importers.summary import linear_voltages
from isodso.properties.judging.answers import judge_bid_curve
from isodso.properties.judging.curves import judge_curve
from isodso.properties.judging.tolerance import Tolerance
from isodso.reference import SolverError
from isodso.reference.curve import slopes
from isodso.reference.dso import Dso
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.topology import tree_of

SCALE = int(os.environ.get("ISODSO_SWEEP_SCALE", "1"))
# Hypothesis slows down as it remembers more, so it starts afresh after this many.
AT_ONCE = 250
PUBLIC = ["13Bus/IEEE13Nodeckt", "34Bus/ieee34Mod1", "37Bus/ieee37", "123Bus/IEEE123Master"]


def distinct_markets(profile, wanted):
    seen, strategy = set(), markets(profile=profile)
    drawn = (case for seed in count() for case in draw_cases(strategy, min(wanted, AT_ONCE), seed))
    fresh = (case for case in drawn if (key := fingerprint(case)) not in seen and not seen.add(key))
    return islice(fresh, wanted)


def compared(feeders, tolerance):
    """Counts of what happened, once every pair of curves has been found to agree."""
    counts, worst = Counter(), 0
    for dso in map(Dso, feeders):
        counts["feeders"] += 1
        counts["fell back"] += bool(dso.solver.swept.stopped)
        try:
            searched, swept = dso.solver.searched_curve(), dso.solver.swept_curve
        except SolverError:
            counts["undecided"] += 1
            continue
        assert (searched is None) == (swept is None), dso.feeder
        counts["infeasible"] += swept is None
        if swept:
            judgement = judge_curve(dso.feeder.id, searched, swept, tolerance)
            if not judgement.passed:
                # The search leaves out an end of 1e-9 MW, so there the exact curve decides.
                assert judge_curve(dso.feeder.id, swept, searched, tolerance).findings == []
                dso.solver.curve = searched
                judgement = judge_bid_curve(dso, swept, tolerance)["curve"]
                counts["settled exactly"] += 1
            assert judgement.findings == [], dso.feeder
            counts["points"] += len(swept)
            worst = max(worst, judgement.residual * tolerance.absolute)
    print(f"\n{dict(counts)}; they agree at an absolute tolerance of {worst:.1e}")
    return counts


def test_the_sweep_finds_an_end_that_is_as_narrow_as_the_search_can_see():
    # The lower voltage limit needs P + 1e-9 dear >= 5009.5605, where P is the export. So a MW of
    # the cheap offer in place of the dear one takes 1e-9 MW more, and saves 9,980 $/h.
    link = line("s", "n", r_ohm=0.001, x_ohm=1e-7, limit_mw=5100)
    dear = offer((10_000, 10_000), id="dear", node="n", kind="generation", tan_phi=1e-5)
    cheap = offer((1, 20), id="cheap", node="n", kind="generation")
    band = {"v_min_pu": 1.0489, "v_max_pu": 1.1}
    feeder = feeder_market([{"id": "n"}], [link], [dear, cheap], **band).feeders[0]
    least = 5009.5605 / (1 + 1e-9)
    exports, costs = zip(*Dso(feeder).solver.swept_curve, strict=True)
    assert exports == pytest.approx((least, least + 1e-9, 5100), abs=1e-10)
    assert costs == pytest.approx((1e4 * least, 1e4 * least - 9980, 1e4 * 5100 - 9980), abs=1e-3)
    assert compared([feeder], Tolerance())["points"] == 3


@pytest.mark.slow
@pytest.mark.parametrize(("profile", "wanted"), [("default", 200), ("homes", 5)])
def test_generated_markets_agree_with_no_fall_back(profile, wanted):
    feeders = (f for case in distinct_markets(profile, wanted * SCALE) for f in case.feeders)
    counts = compared(feeders, Tolerance(absolute=1e-6, relative=0))
    assert counts["points"] >= 2 * wanted * SCALE
    assert counts["fell back"] == counts["undecided"] == counts["settled exactly"] == 0


@pytest.mark.slow
def test_stressed_markets_agree_and_seldom_fall_back():
    feeders = (f for case in distinct_markets("stress", 100 + 20 * SCALE) for f in case.feeders)
    counts = compared(feeders, Tolerance())
    assert max(counts["fell back"], counts["undecided"]) < counts["feeders"] / 10


@pytest.mark.data
@pytest.mark.parametrize("name", [*(f"ieee/{name}" for name in PUBLIC), "iowa240/Master"])
def test_public_feeders_with_random_homes_agree_with_no_fall_back(name):
    pytest.importorskip("opendssdirect")
    path, chance = shared(f"networks/{name}.dss"), Random(name)
    feeder = read_feeder(path, "F", "1")[0]
    sites = chance.choices(list(tree_of(feeder).phases.items()), k=min(30 * SCALE, 200))
    homes = [home(chance, f"h{k}", *site, solar=0.5, step=0.01) for k, site in enumerate(sites)]
    # A band that the firm loads only just keep, so that the homes run into it.
    voltages = linear_voltages(feeder).values()
    band = {"v_min_pu": min(voltages) - 1e-4, "v_max_pu": max(voltages) + 1e-4}
    feeder = replace(feeder, aggregators=homes, exchange="free", **band)
    counts = compared([feeder], Tolerance(absolute=1e-6, relative=0))
    assert counts["fell back"] == counts["undecided"] == counts["infeasible"] == 0
    assert counts["settled exactly"] == 0
    offered = {round(block.price, 4) for unit in homes for block in unit.blocks}
    assert {round(slope, 4) for slope in slopes(Dso(feeder).curve)} - offered
