"""Ids, names and an implementation's output stay text."""

import os
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from msgspec.structs import replace

from helpers.pages import (
    HOSTILE,
    HOSTILE_SHOWN,
    downloads,
    hostile_run,
    of_class,
    parsed,
    renamed,
    solved,
    text_of,
)
from isodso import reference
from isodso.reports import write_junit
from isodso.reports.pages import market_page, run_page
from isodso.reports.wording import shell_command


def assert_inert(html):
    assert html.replace("\n", "").replace("\xa0", "").isprintable()
    page = parsed(html)
    assert not list(page.iter("script"))
    assert HOSTILE_SHOWN in text_of(page)
    for element in page.iter():
        assert element.get("href", "#").startswith(("#", "data:"))
    assert all(name.replace("-", "").replace(".", "").isalnum() for name in downloads(page))
    return page


@pytest.mark.parametrize("kind", ["verify", "conform"])
def test_in_a_runs_page(kind):
    page = assert_inert(run_page(replace(hostile_run(), kind=kind)))
    _, reply, _ = of_class(page, "exchange")[0].iter("pre")
    assert reply.text == HOSTILE_SHOWN
    (name,) = downloads(page)
    assert f"isodso replay {name} -- $'" in text_of(page)


def test_in_a_markets_page_and_its_map():
    case = renamed(solved("ieee118-33-240")[0], lambda name: name + HOSTILE)
    page = assert_inert(market_page(case, reference.coordinate(case)))
    assert any("</svg>" in name.text for name in of_class(page, "map")[0].iter("text"))


def test_in_junit(tmp_path):
    write_junit(hostile_run(), tmp_path / "junit.xml")
    test = ElementTree.parse(tmp_path / "junit.xml").find(".//testcase")
    assert test.get("name") == HOSTILE_SHOWN
    assert f"Standard error:\n{HOSTILE_SHOWN}" in test.find("failure").text


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_shell_reads_back_the_very_arguments(tmp_path):
    arguments = ["a b", "", "it's", "*", "é\n7", "\\n\t'!", "\udcff", HOSTILE.replace("\0", "")]
    line = shell_command(["printf", r"%s\0", *arguments])
    assert line.isprintable()
    echoed = subprocess.run(["bash", "-c", line], capture_output=True, check=True, cwd=tmp_path)
    assert echoed.stdout.split(b"\0")[:-1] == list(map(os.fsencode, arguments))
