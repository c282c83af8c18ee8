"""PyPSA behind `clear`: what the manual says the kit finds."""

import runpy
import sys

import pytest

from helpers import gallery
from isodso.conformance import conform
from isodso.conformance.questions.sources import load_vectors
from isodso.reference import parse_case

pytestmark = pytest.mark.pypsa

ADAPTER = gallery.EXAMPLES / "pypsa_iso.py"
VECTORS = """illustrative price-interval tied-offers negative-prices zero-limits minimum-quantities
loop-flow-negative-lmp series-capacitor shifted-loop large-shift two-islands quadratic-blocks
grid-line-too-weak"""


def test_pypsa_clears_markets_rightly():
    pytest.importorskip("pypsa")
    given = [load_vectors()[name] for name in VECTORS.split()]
    run = conform([sys.executable, ADAPTER], given=given, timeout=120)
    assert [example.summary for check in run.checks for example in check.counterexamples] == []
    assert (run.standing, run.cases) == ("as expected", len(given))


@pytest.mark.parametrize(
    ("blocks", "error"),
    [([{"mw": 1, "price": 0}], "Objective function could not be created"), ([], "IndexError")],
    ids=["only zero prices", "nothing to decide"],
)
def test_pypsa_raises_on_a_market_without_costs(blocks, error):
    if not pytest.importorskip("pypsa").__version__.startswith("1.4."):
        pytest.skip("the manual describes PyPSA 1.4")
    grid = {"buses": [{"id": "1"}], "generators": [{"id": "G", "bus": "1", "blocks": blocks}]}
    case = parse_case({"format": "isodso-case/1", "transmission": grid, "feeders": []})
    run = conform(runpy.run_path(str(ADAPTER))["PypsaIso"](), given=[case], shrink_seconds=0)
    [example] = [example for check in run.checks for example in check.counterexamples]
    assert run.standing == "failed"
    assert error in example.summary
