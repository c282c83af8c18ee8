"""All that a table holds is understood, named in a warning, or refused with a remedy."""

import shlex

import pytest

from helpers.matpower_files import EXAMPLES, noted
from isodso.importers.matpower.feeder import read_feeder
from isodso.importers.offers.table import read_offers
from isodso.reference import InputError

TOWN = read_feeder(EXAMPLES / "town.m", "town", "1").feeder
BLOCKS = [(0.5, 22), (0.4, 25), (0.2, 40)]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "offers.csv").write_text(text, "utf-8")
        offers = read_offers(tmp_path / "offers.csv", [TOWN], **options)
        units = offers.aggregators["town"]
        return [(b.mw, b.price) for unit in units for b in unit.blocks], offers.warnings, units

    return read


def with_column(title, cells):
    rows = ["a,3,generation,0.5,22", "a,3,generation,0.4,25", "b,3,demand,0.2,40"]
    lines = zip([title, *cells.split("|")], ["id,node,kind,mw,price", *rows], strict=True)
    return "\n".join(map(",".join, lines))


def one_row(titles, cells, kind="generation"):
    return f"id,node,kind,{titles}\na,3,{kind},{cells}"


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("hour", "18|18|18"),
        ("Block No.", "1|2|1"),
        ("Price band", "1|2|1"),
        ("Internal notes", "a 500 kW engine|its duct firing|"),
        ("Owner", "Ann|Ann|Bo"),
        ("Capacity (kW)", "900|900|250"),
        ("kW", "500|400|200"),
        ("Size (kW)", "1000|1000|200"),
        ("Cumulative MW", "0.5|0.9|0.2"),
        ("cost", "11|10|8"),
        ("unit", "MW|MW|MW"),
        ("In service", "yes|yes|TRUE"),
        ("spare", "||"),
    ],
)
def test_a_column_that_is_understood_changes_nothing(read, title, cells):
    assert read(with_column(title, cells))[:2] == (BLOCKS, [])


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Response time (s)", "5|5|30"),
        ("Installed", "2019-05-01|2019-05-01|2024-01-01"),
        ("latitude", "41.2|41.2|41.3"),
        ("Heat rate", "9.1|10.2|"),
        ("Ramp (MW/min)", "2|2|1"),
        ("CO2 (t/MWh)", "0.4|0.4|0"),
        ("Capacity (kWh)", "10|10|5"),
        ("Block", "peak|night|peak"),
        ("Bid", "20|23|38"),
        ("note", "prices are per kWh||"),
        ("", "0|1|2"),
        ("uuid", "a1|b2|c3"),
        ("Unnamed: 0", "4|7|9"),
    ],
)
def test_any_other_column_is_named_in_a_warning(read, title, cells):
    blocks, warnings, _ = read(with_column(title, cells))
    assert blocks == BLOCKS
    assert noted(warnings, "not understood", f"({title or 'column A'})")


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("", "1|2|1"),
        ("Unnamed: 0", "17|18|17"),
        ("Produkt", "NEG_00_04|NEG_04_08|NEG_00_04"),
        ("serial", "45476.708333|45476.75|45476.75"),
        ("max_mw", "0.6|0.6|0.2"),
        ("Capacity factor", "0.95|0.95|0.95"),
        ("Pmin", "0.1|0.1|0"),
        ("kW", "99|99|99"),
        ("mw2", "0.5|0.4|0.2"),
        ("reserve_mw", "0.1|0.1|0.1"),
        ("Network fee ($/MWh)", "3|3|3"),
        ("Availability (%)", "90%|90%|100%"),
        ("Number of units", "10|10|1"),
        ("unit", "MW|MW|kW"),
        ("currency", "USD|USD|EUR"),
        ("status", "active|active|withdrawn"),
    ],
)
def test_a_column_that_could_change_the_offers_is_refused_with_an_option_that_works(
    read, title, cells
):
    with pytest.raises(InputError, match="leave it out with --column") as refusal:
        read(with_column(title, cells))
    (setting,) = shlex.split(str(refusal.value).rpartition("--column")[2])
    assert read(with_column(title, cells), columns=dict([setting.split("=")]))[:2] == (BLOCKS, [])


@pytest.mark.parametrize(
    ("title", "price"),
    [
        ("Price ¢/kWh", 20),
        ("price_ct_kwh", 20),
        ("Price p/kWh", 20),
        ("Price in cents per kWh", 20),
        ("Price €/kWh", 2000),
        ("Offer price [USD/kWh]", 2000),
        ("Price $/MWh", 2),
        ("Price (SEK/MWh)", 2),
        ("Price* $", 2),
    ],
)
def test_every_sign_in_a_title_counts(read, title, price):
    assert read(one_row(f"mw,{title}", "1,2"))[0] == [(1, price)]


@pytest.mark.parametrize(
    "titles",
    [
        "mw,Price ¢",
        "mw,Price %",
        "mw,Price (¢/MWh)",
        "mw,Price (cts/MWh)",
        "mw,Price (öre/kWh)",
        "MW %,price",
        "mw (GW),price",
    ],
)
def test_a_unit_that_is_not_understood_is_refused(read, titles):
    with pytest.raises(InputError, match="--column"):
        read(one_row(titles, "1,2"))


@pytest.mark.parametrize(
    "header",
    [
        ",,,kW,ct/kWh\nid,node,kind,mw,price",
        "id,node,kind,Power,Price\n-,-,-,[kW],[ct/kWh]",
        "id,node,kind,kW,Price\n,,,kW,ct/kWh",
    ],
)
def test_a_row_of_units_beside_the_header_is_read(read, header):
    assert read(f"{header}\na,3,generation,500,2.2")[:2] == ([(0.5, 22)], [])


@pytest.mark.parametrize(
    "aside",
    [
        "All prices in $/kWh",
        "# quantities are kW",
        "Prices in cents",
        "Offers,,,kW",
        "In thousands",
    ],
)
def test_a_unit_in_a_title_or_a_comment_is_refused_until_the_columns_have_theirs(read, aside):
    table = f"{aside}\n" + one_row("mw,price", "500,0.02")
    with pytest.raises(InputError, match=r"row 1: .* may give the unit of .*--column"):
        read(table)
    assert read(table, columns={"mw": "kW", "price": "price ($/kWh)"})[0] == [(0.5, 20)]


@pytest.mark.parametrize(
    "title", ["Offers for May", "In MW and $/MWh", "A 500 kW and 900 kWh unit"]
)
def test_any_other_title_is_named(read, title):
    blocks, warnings, _ = read(f"{title}\n\n" + one_row("mw,price", "0.5,22"))
    assert blocks == [(0.5, 22)]
    assert noted(warnings, "beside the offers", f"1: {title!r}")


def test_a_remark_in_the_headers_own_row_counts(read):
    with pytest.raises(InputError, match="may give the unit of 'price'"):
        read(one_row("mw,price,,all prices in $/kWh", "1,0.2"))


def test_prices_in_two_currencies_are_refused(read):
    with pytest.raises(InputError, match="one currency"):
        read(one_row("mw,price", "1,$20\na,3,generation,1,€25"))


def test_a_total_is_skipped_but_not_an_aggregator_of_that_name(read):
    table = one_row("mw,price", "0.5,22\nTotal,3,demand,0.2,40\nTotal,,,0.1,30\nSubtotal a,,,0.5")
    blocks, warnings, _ = read(table)
    assert blocks == [(0.5, 22), (0.2, 40), (0.1, 30)]
    assert noted(warnings, "a total", "1 row (5)")
    assert noted(warnings, "named like a total", "(Total)")


def test_ids_that_look_alike_are_named(read):
    warnings = read(one_row("mw,price", "1,20\na.,3,generation,1,25\na1,3,demand,1,9"))[1]
    assert noted(warnings, "count apart", "(a, a.)")


def test_an_aggregator_that_has_no_row_in_the_interval_is_named(read):
    warnings = read(with_column("hour", "17|18|HE18"), where={"hour": 18})[1]
    assert noted(warnings, "no row has hour=18", "(b)")


def test_columns_of_any_title_can_be_given_a_meaning(read):
    table = "Anlage;Knoten;Art;Leistung (kW);Preis ct/kWh\na;3;generation;500;2,2"
    meanings = ["id", "node", "kind", "mw", "price"]
    columns = dict(zip(table.partition("\n")[0].split(";"), meanings, strict=True))
    assert read(table, columns=columns)[:2] == ([(0.5, 22)], [])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"mw": "size"}, "the meaning must be ignore or one of"),
        ({"price": "price ($/GJ)"}, "the meaning must be"),
        ({"Bus": "node"}, "no column is called 'Bus'"),
        ({"extra (hp)": "mw"}, "its unit is unknown"),
        ({"extra (hp)": "kW2"}, "lacks its pair"),
    ],
)
def test_a_meaning_that_does_not_fit_is_refused(read, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(one_row("mw,price,extra (hp)", "1,2,3"), columns=columns)


@pytest.mark.parametrize(
    ("titles", "cells", "options"),
    [
        ("MW1,Price1,MW2,Price2,MW3,Price3", "0.5,22,0.4,25,,", {}),
        ("Price2,MW2,Price1,MW1", "25,0.4,22,0.5", {}),
        ("price_01,price_02,price_03,kw_01,kw_02,kw_03", "22,25,0,500,400,0", {}),
        ("Block 1 MW,Block 1 Price ($/MWh),Block 2 MW,Block 2 Price ($/MWh)", "0.5,22,0.4,25", {}),
        ("MW1,Price1,MW2,Price2,MW3,Price3", "0.5,22,0.9,25,0,99", {"quantities": "totals"}),
        ("Cumulative MW 1,Price 1,Cumulative MW 2,Price 2", "0.5,22,0.9,25", {}),
        ("min_mw,MW1,Price1,MW2,Price2", "-0.5,0,22,0.4,25", {"quantities": "totals"}),
        ("mw,price", "0.5,22\na,3,generation,0.9,25", {"quantities": "totals"}),
        (
            "BANDAVAIL1,BANDAVAIL2,PRICEBAND1,PRICEBAND2",
            "0.5,0.4,22,25",
            {"columns": {"BANDAVAIL": "mw"}},
        ),
    ],
)
def test_wide_tables_and_running_totals(read, titles, cells, options):
    assert read(one_row(titles, cells), **options)[:2] == ([(0.5, 22), (0.4, 25)], [])


def test_a_demand_curve_runs_from_its_highest_price(read):
    table = one_row("MW1,Price1,MW2,Price2", "0.9,22,0.5,25", "demand")
    with pytest.raises(InputError, match="--quantities"):
        read(table)
    assert read(table, quantities="totals")[0] == [(0.5, 25), (0.4, 22)]
    with pytest.raises(InputError, match="--quantities"):
        read(one_row("MW1,Price1,MW2,Price2", "0.5,22,0.9,25", "demand"))


@pytest.mark.parametrize(
    ("titles", "cells", "options", "cause"),
    [
        ("MW1,Price1,MW2,Price2", "0.5,22,0.5,25", {}, "--quantities"),
        ("MW1,Price1,MW2,Price2", "0.5,22,0.4,25", {"quantities": "totals"}, "mw2: .* falls"),
        ("MW1,Price1,MW2,Price2", "0.5,22,0.4,", {}, "price2: is empty"),
        ("MW1 (kW),Price1,MW2,Price2", "500,22,400,25", {}, "'MW2' has none"),
        ("MW1,Price2", "0.5,22", {}, "the same number"),
        ("mw,price,pf", "1,5,-0.9", {"power_factor": "leading"}, "differ on what a sign means"),
        ("mw,price,pf,tan_phi", "1,5,0.8,0.2", {}, "disagrees with tan_phi"),
        ("mw,price,tan_phi (%)", "1,5,20", {}, "its unit is unknown"),
        ("mw,price", "1,5", {"quantities": "sums"}, "not one of sizes, totals"),
    ],
)
def test_numbers_that_leave_doubt_are_refused(read, titles, cells, options, cause):
    with pytest.raises(InputError, match=cause):
        read(one_row(titles, cells), **options)


@pytest.mark.parametrize(
    ("kind", "cell", "tan_phi"),
    [
        ("generation", "1", 0),
        ("generation", "0.8 lagging", 0.75),
        ("generation", "0.8 absorbing", -0.75),
        ("demand", "0.8 lag", 0.75),
        ("demand", "0.8 absorbing", 0.75),
        ("demand", "0.8 Leading", -0.75),
    ],
)
def test_a_power_factor_may_give_its_own_direction(read, kind, cell, tan_phi):
    (unit,) = read(one_row("mw,price,cos φ", f"1,5,{cell}", kind))[2]
    assert unit.tan_phi == tan_phi
