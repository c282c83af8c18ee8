"""The figures, read back as a person would read them, against hand values and Kirchhoff's law."""

import re
from collections import Counter
from itertools import combinations, pairwise

import pytest
from msgspec.structs import replace

from helpers.pages import market_of, of_class, parsed, solved, text_of
from isodso import reference
from isodso.generators import draw_cases, markets
from isodso.reports.figures.charts import CANVAS, Axis
from isodso.reports.figures.ladder import Label, Link, Station, lay_out
from isodso.reports.figures.panels import panels
from isodso.reports.pages import market_page

BUILT_IN = ("three-phase", "ieee118-33-240")
NUMBER = r"-?\d[\d.]*(?:e-?\d+)?"


@pytest.fixture(scope="module")
def generated():
    cases = [*draw_cases(markets(), 40, 1), *draw_cases(markets(profile="large"), 8, 1)]
    return [market_of(case) for case in (*cases, *map(reference.load_case, BUILT_IN))]


def page_for(name):
    return parsed(market_page(*solved(name)[:2]))


def test_the_papers_example():
    rows = of_class(page_for("illustrative"), "row")
    assert [text_of(row) for row in rows if "zone" not in row.get("class")] == [
        "Bus 1 LMP 25 $/MWh",
        "G makes 5 MW offers 5 MW at 20 $/MWh",
        "Line tr 5 MW limit 6 MW · x 0.1 p.u.",
        "Bus 2 LMP 25 $/MWh",
        "Load 5.2 MW",
        "Feeder DSO exports 0.2 MW",
        "Substation 1 D-LMP 25 $/MWh voltage held at 1 p.u. · limits 0.95 to 1.05 p.u. beyond",
        "DDG1 makes 0.1 MW offers 0.5 MW at 25 $/MWh",
        "Line ds 0.1 MW at its MW limit limit 0.1 MW",
        "Node 2 D-LMP 15 $/MWh voltage 1 p.u.",
        "DDG2 makes 0.1 MW offers 0.5 MW at 15 $/MWh",
    ]
    symbols = [use.get("href") for row in rows for use in row.iter("use")]
    assert [s for s in symbols if s in ("#s-up", "#s-down")] == ["#s-down", "#s-up", "#s-up"]


def megawatts(text):
    """The sum over the phases of a label such as `a 0.1, b 0.2 MW` or `a=b=c 0.1 MW; ...`."""
    parts = re.findall(rf"([abc=]*)\xa0?({NUMBER})", text.rpartition(" MW")[0])
    return sum(float(value) * (phases.count("=") + 1) for phases, value in parts)


def imbalances(ladder):
    """At each bar, by the printed figures and the arrows alone."""
    net, last_joined, bar = Counter(), {}, -1
    for row in ladder.rows:
        value = row.label.value
        if row.kind == "link":
            downwards = megawatts(value) * (row.flow or 1)
            net[last_joined[row.x]] -= downwards
            net[bar + 1] += downwards
        elif row.kind == "bar":
            bar += 1
            last_joined |= dict.fromkeys(row.joints, bar)
        elif row.kind == "attachment":
            supplies = value.startswith(("makes", "exports", "net supply"))
            net[bar] += megawatts(value) * (1 if supplies else -1)
    return [net[index] for index in range(bar + 1)]


def test_the_printed_flows_balance_at_every_bar(generated):
    folded = 0
    for market in (market for market in generated if market.outcome):
        for panel in (panel for panel in panels(market, True) if panel.ladder):
            # A feeder's own panel starts with its bus, whose other lines are in the grid's.
            bars = imbalances(panel.ladder)[panel.title.startswith("Feeder") :]
            assert bars == pytest.approx([0] * len(bars), abs=2e-3), panel.title
            folded += panel.map is not None
    assert folded >= 5


def test_no_line_of_a_feeder_crosses_a_bar_and_large_ones_stay_short(generated):
    for market in generated:
        for panel in panels(market, True)[1:]:
            bars = [row for row in panel.ladder.rows if row.kind == "bar"]
            assert all(len(bar.pieces) == 1 for bar in bars)
            assert len(bars) <= 26


def test_a_bar_breaks_where_a_line_only_passes():
    stations = [Station("grid", Label(name)) for name in "1234"]
    ladder = lay_out(stations, [Link(0, 2, Label("a")), Link(1, 3, Label("b"))])
    first, second, *_ = (row for row in ladder.rows if row.kind == "bar")
    (_, gap_start), (gap_end, _) = second.pieces
    assert gap_start < first.joints[0] < gap_end


def test_the_map_has_every_node_in_a_place_of_its_own_and_no_crossing(generated):
    for market in generated:
        for panel, state in zip(panels(market, True)[1:], market.feeders, strict=False):
            paths = "".join(stroke.path for stroke in panel.map.strokes) if panel.map else ""
            lines = [tuple(map(int, m)) for m in re.findall(r"M(\d+) (\d+)V(\d+)H(\d+)", paths)]
            ends = {(x, y) for _, _, y, x in lines}
            assert len(ends) == (len(state.feeder.lines) if panel.map else 0)
            for x, start, end, _ in lines:
                assert not any(at == x and min(start, end) < y < max(start, end) for at, y in ends)


def test_a_large_grid_is_summarised_and_limits_are_named():
    grid, feeder, *_ = page_for("ieee118-33-240").iter("section")
    assert not of_class(grid, "one-line")
    for fact in ("118 buses, 186 lines", "4242 MW", "25.7584 to 28.6495", "L106", "L163"):
        assert fact in text_of(of_class(grid, "facts")[0])
    limited = [text_of(bar) for bar in of_class(feeder, "bar") if of_class(bar, "binds")]
    assert [re.findall(r"Node (\d+).*at its (\w+)", bar)[0] for bar in limited] == [
        ("33", "lower"),
        ("18", "upper"),
    ]
    assert len(list(of_class(feeder, "map")[0].iter("text"))) == 33


def test_phases_are_shown_where_they_matter():
    text = text_of(of_class(page_for("three-phase"), "one-line")[0])
    assert "Load b 0.0653, c 0.0273 MW" in text
    assert "at its lower voltage limit, phase c" in text


def read_back(chart, style):
    """A stroke's points in the chart's units."""
    path = "".join(stroke.path for stroke in chart.strokes if stroke.style == style)
    places = [int(value) / CANVAS for value in re.findall(r"\d+", path)]
    return [
        value
        for x, y in zip(places[::2], places[1::2], strict=True)
        for value in (
            chart.x.low + x * (chart.x.high - chart.x.low),
            chart.y.high - y * (chart.y.high - chart.y.low),
        )
    ]


def test_the_charts_of_the_papers_example():
    (panel,) = panels(market_of(reference.load_case("illustrative")), True)
    total, marginal, voltage, prices = *panel.charts, *panel.charts_below
    close = {"abs": 0.01}
    assert read_back(total, "curve") == pytest.approx([0, 0, 0.1, 1.5, 0.6, 14], **close)
    x0, y0, x1, y1 = read_back(total, "price")
    assert [y0, y1] == pytest.approx([4 + 25 * (x0 - 0.2), 4 + 25 * (x1 - 0.2)], **close)
    stairs = [0, 15, 0.1, 15, 0.1, 25, 0.6, 25]
    assert read_back(marginal, "curve") == pytest.approx(stairs, **close)
    assert read_back(marginal, "price")[1::2] == pytest.approx([25, 25], **close)
    (award,) = marginal.marks
    assert award.x == pytest.approx(dict(map(reversed, marginal.x.ticks))["0.2"])
    assert 100 - award.y == pytest.approx(dict(map(reversed, marginal.y.ticks))["25"])
    assert read_back(voltage, "bound")[1::2] == pytest.approx([0.95, 0.95, 1.05, 1.05], abs=1e-3)
    assert read_back(prices, "phase-a") == pytest.approx([0, 25, 1, 15], **close)


def test_a_steep_end_does_not_flatten_the_marginal_curve():
    case, outcome, _ = solved("illustrative")
    steep = replace(outcome.feeders["DSO"], curve=[(0, 0), (0.1, 1.5), (0.6, 14), (0.6001, 24)])
    page = parsed(market_page(case, replace(outcome, feeders={"DSO": steep})))
    marginal = of_class(page, "chart")[1]
    assert "Off the scale: 1 short, steep segment." in text_of(marginal)
    assert max(float(tick.text) for tick in marginal.iter("text")) == 25


@pytest.mark.parametrize(
    "values", [[0], [20, 20 + 1e-12], [-3, 7], [0.95, 1.05], [93143.2, 93143.3], [-1e12, 1e12]]
)
def test_an_axis_has_a_few_distinct_short_ticks(values):
    places, labels = zip(*Axis("", values).ticks, strict=True)
    assert 2 <= len(labels) <= 6
    assert all(a != b for a, b in combinations(labels, 2))
    assert all(right - left > 15 for left, right in pairwise(places))
    assert max(map(len, labels)) <= 8


def test_an_ideal_outcome_has_profiles_but_no_curves():
    case = reference.load_case("three-phase")
    page = parsed(market_page(case, reference.solve_ideal(case)))
    titles = [text_of(chart.find("figcaption/b")) for chart in of_class(page, "chart")]
    assert titles == ["Voltage profile", "D-LMPs along the feeder"]


def test_an_infeasible_market_is_drawn_with_its_conflict():
    document = reference.to_document(reference.load_case("illustrative"))
    document["transmission"]["buses"][1]["load_mw"] = 50
    case = reference.parse_case(document)
    outcome = reference.coordinate(case)
    page = parsed(market_page(case, outcome))
    assert text_of(page.find(".//h1")) == "illustrative is infeasible"
    assert outcome.conflict in text_of(page)
    assert "Load 50 MW" in text_of(of_class(page, "one-line")[0])


def test_an_outcome_of_another_case_is_refused():
    with pytest.raises(reference.InputError, match="does not fit the case: lmp: '2' is missing"):
        market_page(solved("illustrative")[0], solved("below-cost")[1])
