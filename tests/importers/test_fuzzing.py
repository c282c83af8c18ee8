"""Whatever a file holds, a reader gives a valid result or an error that names the file."""

import os
import re
from collections import Counter

import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from helpers.matpower_files import EXAMPLES
from isodso.importers.matpower.feeder import read_feeder
from isodso.importers.matpower.grid import read_grid
from isodso.importers.offers.table import read_offers
from isodso.reference import InputError
from isodso.reference.formats.validation import validate_feeder

RUNS = int(os.environ.get("ISODSO_FUZZ_RUNS", "200"))
TOWN = read_feeder(EXAMPLES / "town.m", "town", "1")[0]


def spaced(text):
    return text.split()


NUMBERS = spaced("0 1 2 3 4 -1 0.5 1e-320 1e-12 1e-9 1e11 1e12 -1e12 1e308 1e999 Inf -Inf NaN 1/0")
MATLAB = [
    *spaced("[ ] ( ) { } ; , : ' \" % %{ %} ... = ~ - * / ^ .* end if else return function"),
    *spaced("mpc mpc.bus mpc.gen mpc.gencost mpc.baseMVA mpc.dcline idx_bus struct sqrt [] 1:3"),
    *["\n", " ", "\nif 0\n", "\nmpc.gen = [];\n", "\nmpc.branch = [];\n", "\nmpc.bus = [];\n"],
    *["\nmpc.gencost = [];\n", "\nmpc.dcline = 1;\n", "\nmpc.bus(:, :) = 1;\n", "'text'"],
    *["\nmpc.gen(end+1, :) = 1;\n", "\nmpc.branch(end, :) = [];\n", "\nmpc.bus(:, 2) = [];\n"],
    *["\nmpc.gen = [mpc.gen; mpc.gen];\n", "zeros(1, 2)", "size(mpc.bus, 1)"],
]
CSV = [
    *spaced(", ; | \" ' = # . - ( ) $ e 1,5 1.500 1,500 ² abc ca demand town mw kW min_mw sep="),
    *["\n", "\r", "\t", " ", "\xa0", "\ufeff", "\u0662", "9" * 400],
]
GRID = (EXAMPLES / "grid.m").read_text()
COSTS = "2 0 0 3 0.1 18 5;\n1 0 0 3 0 0 40 900 80 2000;\n];"
SAMPLES = {
    "grid": GRID[: GRID.index("mpc.gencost")] + f"mpc.gencost = [\n{COSTS}",
    "feeder": (EXAMPLES / "town.m").read_text(),
    "offers": "feeder,id,node,kind,mw,price,phases,tan_phi,min_mw\n"
    "town,G,3,generation,1,22.5,abc,0.2,0.1\ntown,G,3,generation,1.5,35,,,\n"
    "town,D,4,demand,2,40,,,\n",
}


def read_town_offers(path):
    aggregators = read_offers(path, [TOWN]).aggregators["town"]
    try:
        validate_feeder(replace(TOWN, aggregators=aggregators))
    except InputError as error:
        pytest.fail(f"the reader let an invalid offer through: {error}")


READERS = {
    "grid": read_grid,
    "feeder": lambda path: read_feeder(path, "f", "1"),
    "offers": read_town_offers,
}


@st.composite
def damaged(draw, sample, words):
    """The sample with a few numbers changed, words put in or taken out, or bytes broken."""
    parts = re.findall(r"[\d.]+|\w+|\s+|.", re.sub(r"%.*", "", sample))
    numbers = [at for at, part in enumerate(parts) if part[0].isdigit()]
    for _ in range(draw(st.integers(0, 4))):
        parts[draw(st.sampled_from(numbers))] = draw(st.sampled_from(NUMBERS))
    for _ in range(draw(st.sampled_from([0, 0, 1, 2, 4]))):
        at = draw(st.integers(0, len(parts)))
        parts[at : at + draw(st.integers(0, 3))] = draw(st.lists(words, max_size=3))
    content = "".join(parts).encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16"])))
    if draw(st.integers(0, 5)) == 3:
        at = draw(st.integers(0, len(content)))
        rest = content[at:] if draw(st.booleans()) else b""
        content = content[:at] + draw(st.binary(max_size=4)) + rest
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", READERS)
def test_any_file_gives_a_result_or_a_clear_error(tmp_path, kind):
    path, outcomes = tmp_path / "input", Counter()
    words = st.sampled_from(CSV if kind == "offers" else MATLAB) | st.text(max_size=2)

    @seed(5)
    @settings(
        max_examples=RUNS, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )
    @given(damaged(SAMPLES[kind], words))
    def attempt(content):
        path.write_bytes(content)
        try:
            READERS[kind](path)
            outcomes["read"] += 1
        except InputError as error:
            assert re.fullmatch(rf"{re.escape(str(path))}: .{{8,700}}", str(error))
            outcomes["refused"] += 1

    attempt()
    assert min(outcomes["read"], outcomes["refused"]) > RUNS / 20
