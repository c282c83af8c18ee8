"""Wrong answers of each kind are judged wrong on markets of real size."""

import json

import pytest

from helpers.checkout import isodso, shared
from helpers.wrong_answers import WRONG_ANSWERS, spoilt
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.generators.drawing.tariffs import with_tariffs
from isodso.importers import FeederFile, import_case
from isodso.properties import Tolerance
from isodso.properties.judging.answers import judge_outcome
from isodso.reference import coordinate, parse_outcome, save, to_document
from isodso.reference.coordination import Coordination
from isodso.reference.ideal import Ideal


def assert_each_kind_is_wrong(case):
    ideal, scheme = Ideal(case), Coordination(case)
    right = to_document(scheme.outcome)

    def wrong_aspects(document):
        aspects = judge_outcome(ideal, parse_outcome(document), Tolerance(), scheme.dsos)
        assert not aspects.undecided
        return {name for name, judgement in aspects.items() if judgement.verdict == "wrong"}

    assert not wrong_aspects(right)
    for kind, (aspect, _) in WRONG_ANSWERS.items():
        # A changed price or quantity no longer fits its payment.
        assert wrong_aspects(spoilt(kind, right)) | {"payments"} == {aspect, "payments"}, kind
    assert wrong_aspects(spoilt("home_overpaid", right)) == {"payments"}


@pytest.mark.data
def test_on_a_utilitys_feeder_with_real_tariffs():
    pytest.importorskip("opendssdirect")
    case, _ = import_case(
        None, [FeederFile(shared("networks/epri/ckt5/Master_ckt5.dss"), ratings=True)]
    )
    assert_each_kind_is_wrong(with_tariffs(case, "three"))


@pytest.mark.slow
def test_on_500_homes():
    assert_each_kind_is_wrong(neighbourhoods(1, 500, 500, three_phase=True))


@pytest.mark.slow
def test_check_finds_two_faults_on_1000_homes_and_shows_its_stages(tmp_path):
    case = neighbourhoods(1, 1000, 1000, three_phase=True)
    wrong = spoilt("lmps_doubled", spoilt("curve_raised", to_document(coordinate(case))))
    save(case, tmp_path / "case.json")
    (tmp_path / "wrong.json").write_text(json.dumps(wrong))
    done = isodso("check", "case.json", "wrong.json", cwd=tmp_path)
    assert done.returncode == 1
    assert "outcome.curve: REFUTED" in done.stdout
    assert "outcome.prices: REFUTED" in done.stdout
    assert "1 answer judged, 1 wrong" in done.stdout
    stages = dict.fromkeys(line.partition(":")[0] for line in done.stderr.splitlines())
    assert list(stages) == ["Tracing the true curves", "Judging", "Explaining"]
