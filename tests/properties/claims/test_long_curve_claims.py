"""`lemma-1` and `reduced-curve` where they take a sample, and where the sweep falls back."""

import pytest

from isodso.generators.drawing.homes import homes_market
from isodso.properties.claims import CLAIMS
from isodso.properties.claims.registry import NoEvidence
from isodso.properties.study import Study
from isodso.reference import load_case
from isodso.reference.numerics.sweep import Swept

SPOILS = {
    "nothing": lambda curve: curve,
    "first point lost": lambda curve: curve[1:],
    "last point lost": lambda curve: curve[:-1],
    "every other point lost": lambda curve: [*curve[:6], *curve[6:-6:2], *curve[-6:]],
    "too cheap": lambda curve: [(mw, cost - 0.002) for mw, cost in curve],
}


@pytest.mark.parametrize("spoil", SPOILS)
@pytest.mark.parametrize("name", ["lemma-1", "reduced-curve"])
def test_a_sample_of_a_long_curve_shows_what_is_wrong_with_it(name, spoil):
    study = Study(homes_market(4, 30, 130, 3))
    (dso,) = study.dsos
    dso.solver.curve = dso.solver.swept_curve = SPOILS[spoil](dso.curve)
    assert len(dso.curve) > 64
    assert CLAIMS[name].test(study).passed == (spoil == "nothing")


def test_a_wrong_sweep_fails_on_a_feeder_that_does_not_use_it():
    study = Study(load_case("illustrative"))
    study.dsos[0].solver.swept = Swept([(0, 0), (0.6, 14)])
    assert CLAIMS["reduced-curve"].test(study).findings[0].message.startswith("by the sweep, ")


def test_a_sweep_that_falls_back_is_no_evidence():
    study = Study(load_case("illustrative"))
    study.dsos[0].solver.swept = Swept([], "the duals leave a gap")
    reason = "on feeder 'DSO' the sweep fell back, as the duals leave a gap"
    assert CLAIMS["reduced-curve"].test(study) == NoEvidence(reason=reason)
