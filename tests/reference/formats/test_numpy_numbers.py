"""NumPy's numbers are numbers, wherever a case or an outcome is taken."""

import numpy as np
import pytest
from msgspec import Struct, structs

from helpers.markets import builtin_document, market, offer
from isodso.properties import judge
from isodso.properties.claims import check_claim
from isodso.reference import (
    InputError,
    coordinate,
    load_case,
    load_outcome,
    parse_case,
    parse_outcome,
    save,
    to_document,
)
from isodso.reference.formats.canonical import canonical, fingerprint
from isodso.reports import write_market_report

each_type = pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64, np.longdouble])


def with_numbers(value, kind):
    """Each number that `kind` holds exactly becomes one."""
    if isinstance(value, Struct):
        fields = structs.asdict(value)
        return type(value)(**{name: with_numbers(item, kind) for name, item in fields.items()})
    if isinstance(value, dict):
        return {key: with_numbers(item, kind) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(with_numbers(item, kind) for item in value)
    return kind(value) if type(value) in (int, float) and float(kind(value)) == value else value


@each_type
def test_a_case_with_them_is_saved_solved_and_checked(kind, tmp_path):
    plain = load_case("illustrative")
    case = with_numbers(plain, kind)
    save(case, tmp_path / "case.json")
    assert load_case(tmp_path / "case.json") == plain
    assert fingerprint(case) == fingerprint(canonical(case)) == fingerprint(plain)
    assert coordinate(case).cost == pytest.approx(104)
    assert check_claim("theorem-1", case).passed


@each_type
def test_an_outcome_with_them_is_saved_judged_and_drawn(kind, tmp_path):
    case = load_case("illustrative")
    outcome = with_numbers(plain := coordinate(case), kind)
    save(outcome, tmp_path / "outcome.json")
    assert load_outcome(tmp_path / "outcome.json") == plain
    assert judge(case, outcome).passed
    write_market_report(case, outcome, tmp_path)


@each_type
def test_documents_with_them_are_parsed(kind):
    case = load_case("three-phase")
    assert parse_case(with_numbers(builtin_document("three-phase"), kind)) == case
    outcome = coordinate(case)
    assert parse_outcome(with_numbers(to_document(outcome), kind)) == outcome


def test_ids_and_matrices_may_come_from_arrays():
    (bus,) = np.arange(7, 8)
    assert market({bus: 1}, [offer((2, 20), id=np.str_("G"), bus=bus)]) == market(
        {"7": 1}, [offer((2, 20), id="G", bus="7")]
    )
    document = builtin_document("three-phase")
    for line in document["feeders"][0]["lines"]:
        line["r_ohm"] = np.array(line["r_ohm"])
    assert parse_case(document) == load_case("three-phase")


@pytest.mark.parametrize("value", [np.True_, np.float64("nan"), np.complex128(1j)])
def test_what_is_no_number_in_python_is_none_in_numpy(value):
    with pytest.raises(InputError, match="load_mw"):
        market({"1": value}, [])
