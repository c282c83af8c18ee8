"""Each kind of page, made by the real commands and opened in Chromium."""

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


@pytest.mark.parametrize("name", ["verify", "conform", "three-phase", "hostile"])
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


def test_the_first_screen_has_the_answer_its_evidence_and_the_first_error(pages, visit):
    page = visit(pages["verify"], viewport={"width": 1280, "height": 720})
    assert page.inner_text("h1") == "Lemma 1, Theorem 1 and Theorem 2 hold on every case checked"
    first = page.locator("#corrections tbody tr:not(.group)").first
    assert "wrong sign" in first.inner_text()
    for box in (page.locator("#results").bounding_box(), first.locator("b").bounding_box()):
        assert box["y"] + box["height"] < 720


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
