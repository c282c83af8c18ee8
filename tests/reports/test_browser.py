"""Each kind of page, made by the real commands and opened in Chromium."""

import json
import shlex
import sys
from zipfile import ZipFile

import pytest

from helpers.checkout import ROOT, isodso
from helpers.pages import example, hostile_run, refuted_by, solved, with_copies
from isodso import reference
from isodso.generators import draw_cases, markets
from isodso.properties.certify.certificates import certify
from isodso.properties.judging.values import with_values
from isodso.reference.numerics.keys import GRID, Key
from isodso.reports import write_market_report, write_report

pytestmark = pytest.mark.browser

SOLVED = ("illustrative", "three-phase", "ieee118-33-240")
PAGES = ("verify", "conform", "check", *SOLVED, "practice", "many", "large", "zipped", "hostile")
PAGES += ("ac", "day")
LAPTOP, PHONE = {"width": 1366, "height": 657}, {"width": 390, "height": 664}
on_both_screens = pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])

# Each script lists what is wrong with the page as it is laid out.
OVERFLOW = """() => {
  const root = document.documentElement;
  return root.scrollWidth > root.clientWidth ? [root.scrollWidth] : [];
}"""
COLLISIONS = """() => [...document.querySelectorAll('svg.plot')].flatMap(plot => {
  const frame = plot.closest('figure').getBoundingClientRect();
  const boxes = [...plot.querySelectorAll('text')]
    .map(text => [text.textContent, text.getBoundingClientRect()]).filter(([, box]) => box.width);
  return boxes.flatMap(([name, a], index) => [
    ...(a.left < frame.left - 1 || a.right > frame.right + 1 ? [`${name} sticks out`] : []),
    ...boxes.slice(0, index)
      .filter(([, b]) => a.left < b.right && b.left < a.right)
      .filter(([, b]) => a.top < b.bottom && b.top < a.bottom)
      .map(([other]) => `${name} covers ${other}`)]);
})"""
FAINT_TEXT = """() => {
  const luminance = colour => colour.match(/[\\d.]+/g).slice(0, 3).map(v => v / 255)
    .map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4)
    .reduce((sum, v, index) => sum + v * [0.2126, 0.7152, 0.0722][index], 0.05);
  const ground = element => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour === 'rgba(0, 0, 0, 0)' ? ground(element.parentElement) : colour;
  };
  return [...document.querySelectorAll('body *')]
    .filter(element => [...element.childNodes].some(node => node.data?.trim()))
    .filter(element => {
      const ratio = luminance(getComputedStyle(element).color) / luminance(ground(element));
      return Math.max(ratio, 1 / ratio) < 4.5;
    }).map(element => element.textContent);
}"""


@pytest.fixture(scope="module")
def pages(chromium, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")

    def make(name, status, command, *arguments):
        done = isodso(command, "--report", name, *arguments, cwd=folder)
        assert done.returncode == status, done.stdout + done.stderr

    make("verify", 0, "verify", "--cases", 20, "--seed", 1, "--workers", 1)
    wrong = ["--", sys.executable, ROOT / "tests" / "helpers" / "uniform_price.py"]
    make("conform", 1, "conform", "illustrative", "--seed", 1, "--shrink-seconds", 1, *wrong)
    case, outcome, _ = solved("three-phase")
    reference.save(with_values(case, outcome, {Key("lmp", GRID, "b0"): 30}), folder / "wrong.json")
    make("check", 1, "check", "three-phase", "wrong.json")
    for name in SOLVED:
        make(name, 0, "solve", name, "--intervals")

    make("practice", 0, "solve", "ieee118-33-240", "--ac", "--segments", 4, "--mw-step", 0.1)
    reference.save(with_copies(case, 14), folder / "many.json")
    make("many", 0, "solve", "many.json", "--ac", "--segments", 3, "--workers", 1)

    make("ac", 0, "solve", "ieee118-33-240", "--ac")
    reference.save(solved("ieee118-33-240")[0], folder / "hour.json")
    hours = [{"id": name, "hours": 1, "case": "hour.json"} for name in ("night", "noon")]
    battery = {"id": "B", "feeder": "DSO33", "node": "2", "charge_mw": 0.1, "capacity_mwh": 0.1}
    day = {"format": "isodso-day/1", "intervals": hours, "batteries": [battery | {"end_mwh": 0.1}]}
    (folder / "day.json").write_text(json.dumps(day))
    make("day", 0, "day", "day.json", "--ac", "--workers", 1)

    drawn = draw_cases(markets(profile="large"), 25, 1)
    large = max(drawn, key=lambda case: max((len(f.nodes) for f in case.feeders), default=0))
    assert max(len(feeder.nodes) for feeder in large.feeders) >= 240
    write_market_report(large, reference.coordinate(large), folder / "large")
    certificate = certify(solved("ieee118-33-240")[0])
    witness = example("ieee118-33-240", {Key("lmp", GRID, "87"): 30}, certificate=certificate)
    write_report(refuted_by(witness), folder / "zipped")
    write_report(hostile_run(), folder / "hostile")
    return {name: folder / name / "index.html" for name in PAGES}


@pytest.mark.parametrize("name", PAGES)
def test_nothing_overflows_or_collides_at_any_width(name, pages, visit):
    page = visit(pages[name])
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    for width in (320, 390, 760, 1040, 1440):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OVERFLOW) + page.evaluate(COLLISIONS) == [], width


@pytest.mark.parametrize("name", ["verify", "conform", "three-phase", "hostile", "ac", "day"])
def test_text_has_contrast_in_light_and_dark_and_prints_on_white(name, pages, visit):
    page, grounds = visit(pages[name]), []
    for media, scheme in (("screen", "light"), ("screen", "dark"), ("print", "dark")):
        page.emulate_media(media=media, color_scheme=scheme)
        assert page.evaluate(FAINT_TEXT) == []
        grounds.append(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert grounds[0] == grounds[2] == "rgb(255, 255, 255)" != grounds[1]
    page.set_viewport_size({"width": 688, "height": 1000})
    assert page.evaluate(OVERFLOW) + page.evaluate(COLLISIONS) == []


@pytest.mark.parametrize("name", ["verify", "conform", "check", "ieee118-33-240", "many"])
def test_every_link_leads_to_its_place_without_javascript(name, pages, visit):
    page = visit(pages[name], java_script_enabled=False)
    targets = {link.get_attribute("href") for link in page.locator("a:not([download])").all()}
    assert len(targets) > 3
    for target in targets:
        page.locator(f"a[href='{target}']").first.click()
        box = page.locator(":target").bounding_box()
        assert page.url.endswith(target)
        assert -1 <= box["y"] < page.viewport_size["height"]


def in_view(locator):
    """Is each of them, and there is one, wholly inside the window?"""
    size, boxes = locator.page.viewport_size, [one.bounding_box() for one in locator.all()]
    return boxes and all(
        -1 <= box[start] <= size[extent] - box[extent] + 1
        for box in boxes
        for start, extent in (("x", "width"), ("y", "height"))
    )


@on_both_screens
def test_the_first_screen_has_the_answer_and_the_three_errors(screen, pages, visit):
    page = visit(pages["verify"], viewport=screen)
    assert page.inner_text("h1") == "Lemma 1, Theorem 1 and Theorem 2 hold on every case checked"
    assert in_view(page.locator("h1, .errors a"))
    assert screen is PHONE or in_view(page.locator("#results"))
    corrections = [
        ("cost + LMP", "cost \N{MINUS SIGN} LMP"),
        ("DDG 1 at 15 and DDG 2 at 25", "DDG 1 at 25 and DDG 2 at 15"),
        ("B, C and A", "A, B and C"),
    ]
    for link, words in zip(page.locator(".errors a").all(), corrections, strict=True):
        link.click()
        shown = page.locator(":target .correction dd")
        assert in_view(shown)
        assert all(map(str.__contains__, shown.all_inner_texts(), words))


@on_both_screens
def test_a_limit_broken_in_ac_leads_the_page_and_is_marked(screen, pages, visit):
    page = visit(pages["ac"], viewport=screen)
    assert page.inner_text(".top.bad h1").endswith("but breaks 2 limits in AC")
    assert in_view(page.locator("h1, .alarm"))
    assert "node 33 is broken by 0.00455\N{NO-BREAK SPACE}p.u." in page.inner_text(".alarm")
    assert "Not tested in AC, for having no lines: DSO240" in page.inner_text(".top")
    marked = page.locator(".row.bar:has(.tag.broken:visible) b").all_inner_texts()
    assert marked == ["32", "33"]
    assert page.locator(".map .plot use[href='#s-map-broken']").count() == 2


@on_both_screens
def test_a_feeders_tables_and_limits_are_one_click_from_the_top(screen, pages, visit):
    page = visit(pages["ac"], viewport=screen)
    page.click("text=Binding limits: 2")
    feeder = page.locator(":target")
    assert in_view(feeder.locator("h2, summary, details[open] td"))
    assert feeder.locator("details[open] tbody tr").count() == 2
    colours = "dots => new Set(dots.map(one => getComputedStyle(one).stroke)).size"
    assert feeder.locator(".map .plot .nodes").evaluate_all(colours) == 5

    units = feeder.locator("details", has_text="Aggregators")
    units.locator("summary").click()
    units.locator(".scroll").evaluate("box => box.scrollLeft = box.scrollWidth")
    assert units.locator("th").all_inner_texts()[-2:] == ["Price", "Paid $/h"]
    name, *_, price, _ = units.locator("tbody tr").first.locator("td").all()
    assert in_view(name.or_(price))
    assert name.bounding_box()["x"] + name.bounding_box()["width"] <= price.bounding_box()["x"]


@on_both_screens
def test_print_names_each_closed_table_and_says_that_it_is_left_out(screen, pages, visit):
    page = visit(pages["ac"], viewport=screen)
    remark = "one => one.checkVisibility() && getComputedStyle(one, '::after').content"
    closed, opened = (page.locator(f".data{s} summary").first for s in (":not([open])", "[open]"))
    assert closed.evaluate(remark) == "none"
    page.emulate_media(media="print")
    assert "not printed" in closed.evaluate(remark)
    assert opened.evaluate(remark) == "none"


def test_a_days_page_leads_with_its_trouble_in_ac_and_links_to_each_interval(pages, visit):
    page = visit(pages["day"], viewport=PHONE)
    assert page.inner_text(".top.bad h1").endswith("but fails in AC in 2 intervals")
    files = [link.get_attribute("href") for link in page.locator("a").all()]
    assert [(pages["day"].parent / file).is_file() for file in files] == [True, True]


def test_a_page_says_why_its_figures_can_differ_from_a_certificates_or_a_replays(pages, visit):
    ties = visit(pages["verify"]).inner_text("#case-theorem-2-as-printed")
    assert "another optimum than this page, and it can refute the claim by another value" in ties
    failure = visit(pages["conform"]).locator("article").first.inner_text()
    assert "it and its replay can miss by another amount" in failure
    assert "it can hold another optimum than this page." in failure


@pytest.mark.parametrize(
    ("name", "part", "statuses"),
    [
        ("verify", "#case-theorem-2-as-printed", {"replay": 0, "audit": 0}),
        ("conform", "article", {"replay": 1, "audit": 0}),
        ("check", "article", {"replay": 1, "audit": 0}),
        ("zipped", "article", {"audit": 0}),
        ("three-phase", "#files", {"check": 0}),
    ],
)
def test_the_commands_run_on_the_downloads_alone(name, part, statuses, pages, visit, tmp_path):
    page, folder = visit(pages[name], java_script_enabled=False), tmp_path / "downloads"
    section = page.locator(part).first
    for link in section.locator("a[download]").all():
        with page.expect_download() as started:
            link.click()
        started.value.save_as(folder / started.value.suggested_filename)
    for packed in folder.glob("*.zip"):
        with ZipFile(packed) as archive:
            archive.extractall(folder)
    commands = [shlex.split(line) for line in section.locator(".command").all_inner_texts()]
    assert {words[1]: isodso(*words[1:], cwd=folder).returncode for words in commands} == statuses
