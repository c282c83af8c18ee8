import ast
import re
import subprocess
import sys
from collections import Counter, defaultdict
from random import Random

import pytest
from hypothesis import HealthCheck, find, given, settings
from hypothesis import strategies as st
from hypothesis.internal.conjecture.providers import AVAILABLE_PROVIDERS, HypothesisProvider
from msgspec import Struct, structs

from helpers.checkout import ROOT
from isodso import generators as gen
from isodso import reference
from isodso.generators.drawing.choices import FEWEST_BYTES
from isodso.generators.drawing.offers import OFFER_CHOICES
from isodso.generators.profiles import features_of, has_homes
from isodso.generators.search import find_and_shrink
from isodso.generators.shrinking.simplify import simplify
from isodso.properties.campaign.plan import make_plan
from isodso.properties.campaign.shards import drawn_for
from isodso.properties.regimes import HOMES, REGIMES, regimes_of
from isodso.properties.study import Study
from isodso.reference import Case, bid_curve, clear, coordinate, load_case, parse_case, to_document
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.topology import tree_of

quick = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)


def parts_of(value):
    if isinstance(value, Struct):
        yield value
        value = structs.astuple(value)
    if isinstance(value, list | tuple):
        for item in value:
            yield from parts_of(item)


def shape_of(feeder):
    degrees = Counter(end for line in feeder.lines for end in (line.from_node, line.to_node))
    if len(feeder.lines) < 4:
        return "small"
    most = max(degrees.values())
    return "chain" if most == 2 else "star" if most == len(feeder.lines) else "bushy"


def test_the_default_run_covers_every_regime_shape_and_field():
    plan = make_plan(count=1000)
    cases = {fingerprint(case): case for shard in range(6) for case in drawn_for(plan, shard)}
    regimes, values = Counter(), defaultdict(set)
    for case in cases.values():
        study = Study(case)
        regimes.update(regimes_of(study.ideal, study.outcome))
        for part in parts_of([case.transmission, case.feeders]):
            for name in part.__struct_fields__:
                values[type(part).__name__, name].add(repr(getattr(part, name)))
    assert len(cases) > 550
    assert [name for name in REGIMES if regimes[name] < 0.02 * len(cases)] == [HOMES]
    assert regimes[HOMES] == 6

    kinds = [reference.Transmission, reference.Bus, reference.GridLine, reference.Generator]
    kinds += [reference.Feeder, reference.Node, reference.FeederLine, reference.Aggregator]
    kinds += [reference.Block]
    fields = [(kind.__name__, name) for kind in kinds for name in kind.__struct_fields__]
    assert [field for field in fields if len(values[field]) < 2] == []
    assert {repr(one) for one in ("a", "b", "c", "ab", "ac", "bc")} <= values[
        "FeederLine", "phases"
    ]

    feeders = [feeder for case in cases.values() if not has_homes(case) for feeder in case.feeders]
    assert {"chain", "star", "bushy"} <= set(map(shape_of, feeders))
    branches = [branch for feeder in feeders for branch in tree_of(feeder).branches]
    assert any(line.tap != 1 and line.to_node == upstream for line, upstream, _ in branches)
    assert 25 <= max(len(feeder.nodes) for feeder in feeders) <= 35


def test_the_large_profile_reaches_300_nodes():
    cases = gen.draw_cases(gen.markets(profile="large"), 60, seed=0)
    assert max(len(feeder.nodes) for case in cases for feeder in case.feeders) >= 280


@quick
@given(gen.markets(infeasible=False))
def test_markets_are_valid_and_feasible_by_construction(case):
    assert parse_case(to_document(case)) == case
    assert coordinate(case).status == "optimal"


@quick
@given(st.data(), st.sets(st.sampled_from(gen.FEATURES)))
def test_markets_use_only_the_features_asked_for(data, features):
    assert features_of(data.draw(gen.markets(features=features))) <= features


@quick
@given(gen.feeders(), gen.grids())
def test_feeders_and_grids_are_feasible_alone(feeder, grid):
    assert bid_curve(feeder)
    assert clear(grid, []).status == "optimal"


@quick
@given(gen.offers("generation"), gen.offers("demand"), gen.loads("ac"))
def test_offers_are_convex_and_loads_keep_to_their_phases(supply, demand, load):
    assert [block.price for block in supply] == sorted(block.price for block in supply)
    assert [-block.price for block in demand] == sorted(-block.price for block in demand)
    assert load == 0 or set(load) <= {"a", "c"}


def test_variations_keep_the_network_and_change_the_offers():
    base = load_case("three-phase")
    cases = gen.draw_cases(gen.variations(base), 30, seed=0)
    assert len(cases) == 30
    assert all(case.feeders[0].lines == base.feeders[0].lines for case in cases)
    assert len({repr(case.feeders[0].aggregators) for case in cases}) > 15
    assert len({repr(case.feeders[0].nodes) for case in cases}) > 2


def test_a_seed_decides_the_cases():
    first, again, other = (gen.draw_cases(gen.markets(), 15, seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_profile_with_another_backend_leaves_a_seeds_cases_alone(monkeypatch):
    class Unseeded(HypothesisProvider):
        def __init__(self, data):
            super().__init__(data)
            self._random = Random()

    own = gen.draw_cases(gen.markets(), 15, seed=1)
    monkeypatch.setitem(AVAILABLE_PROVIDERS, "unseeded", Unseeded)
    before = settings.get_current_profile_name()
    settings.register_profile("another backend", backend="unseeded")
    settings.load_profile("another backend")
    try:
        assert gen.draw_cases(gen.markets(), 15, seed=1) == own
    finally:
        settings.load_profile(before)


def test_importing_bytes_constants_leaves_a_seeds_cases_alone(tmp_path):
    constants = [b"\xc8" * length for length in (FEWEST_BYTES, OFFER_CHOICES)]
    (tmp_path / "constants.py").write_text(f"MAGIC = {constants!r}\n")
    # In a process of its own, since Hypothesis never forgets a constant.
    (tmp_path / "mine.py").write_text(
        "from hypothesis import given, settings, strategies\n"
        "from isodso.generators import draw_cases, markets\n"
        "own = draw_cases(markets(), 30, 1)\n"
        "import constants\n"
        "assert draw_cases(markets(), 30, 1) == own\n"
        # The user's own tests still get the constants, and what they cache does not reach us.
        "seen = set()\n"
        "@settings(max_examples=500, derandomize=True, deadline=None)\n"
        f"@given(strategies.binary(min_size={FEWEST_BYTES}, max_size={FEWEST_BYTES}))\n"
        "def test(value): seen.add(value)\n"
        "test()\n"
        "assert constants.MAGIC[0] in seen\n"
        "assert draw_cases(markets(), 30, 1) == own\n"
    )
    subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, check=True)


def test_no_constant_of_ours_reaches_a_users_own_draws():
    parts = ("reference", "generators", "properties", "conformance", "reports", "importers", "cli")
    texts = [file.read_text("utf-8") for part in parts for file in (ROOT / part).rglob("*.py")]
    found = [one for text in texts for one in re.findall(r'[ (\[]b("[^"\n]*")', text)]
    lengths = {len(ast.literal_eval(f"b{one}")) for one in found}
    assert lengths
    assert not lengths & {FEWEST_BYTES, OFFER_CHOICES}


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 1])
def test_hypothesis_shrinks_away_the_feeders_that_do_not_matter(kept):
    most = []

    def fails(case):
        wanted = [feeder for feeder in case.feeders if feeder.model == "three_phase"]
        # The first failure has two feeders, and the second is the one that matters.
        if most or (len(case.feeders) == 2 and wanted == case.feeders[1:]):
            most.append(case)
        return bool(most) and len(wanted) >= kept

    search = settings(quick, max_examples=500, derandomize=False)
    assert len(find(gen.markets(), fails, settings=search, random=Random(0)).feeders) == kept


@pytest.mark.slow
def test_drawing_leaves_no_files_and_a_users_own_tests_keep_their_folder(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\n"
        "from hypothesis import strategies\n"
        "from hypothesis.configuration import set_hypothesis_home_dir\n"
        "from isodso.generators import draw_cases, markets\n"
        "set_hypothesis_home_dir('mine')\n"
        "draw_cases(markets(), 5, 0)\n"
        "assert os.listdir() == ['mine.py']\n"
        "strategies.characters(codec='utf-8').validate()\n"
    )
    subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, check=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine", "mine.py"]


def test_a_failure_shrinks_to_a_few_nodes():
    def has_a_tap(case: Case):
        return "tap" in features_of(case)

    found = find_and_shrink(gen.markets(), has_a_tap, count=200, seed=0, budget=100)
    smallest = simplify(found, has_a_tap)
    (feeder,) = smallest.feeders
    assert (len(feeder.nodes), feeder.aggregators, len(smallest.transmission.buses)) == (2, [], 1)


@pytest.mark.parametrize("options", [{"profile": "huge"}, {"features": ["losses"]}])
def test_an_unknown_option_is_named(options):
    with pytest.raises(reference.InputError, match=r"huge|losses"):
        gen.draw_cases(gen.markets(**options), 1, seed=0)
