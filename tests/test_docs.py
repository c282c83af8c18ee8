"""The manual is true: its examples run, its links lead somewhere, its tables are the code's."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from faults.catalogue import FAULTS
from helpers.checkout import ISODSO, ROOT
from isodso.properties.claims import CLAIMS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def run_line(line, folder):
    words = shlex.split(line, comments=True)
    programs = {"isodso": ISODSO, "python": [sys.executable], "python3": [sys.executable]}
    if words[:2] == ["isodso", "conform"] and "--seed" not in words:
        # Its default seed is random, and a test must be repeatable.
        words[2:2] = "--seed", "0"
    output = None
    if ">" in words:
        *words, _, output = words
    # A program is named first, or after the "--" that introduces an implementation.
    starts = {0, *(index + 1 for index, word in enumerate(words) if word == "--")}
    command = [
        part
        for index, word in enumerate(words)
        for part in (programs.get(word, [word]) if index in starts else [word])
    ]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    expected = re.search(r"# exits (\d)", line)
    assert done.returncode == int(expected[1] if expected else 0), (line, done.stdout, done.stderr)
    if output:
        (folder / output).write_text(done.stdout, "utf-8")
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=Path.name.fget)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for kind, block in BLOCK.findall(text_of(page)):
        if kind == "console":
            for command in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                line, *shown = command.splitlines()
                printed = [row.split() for row in run_line(line, tmp_path).splitlines()]
                assert [row for row in shown if row.strip() and row.split() not in printed] == []
        else:
            (tmp_path / "example.py").write_text(block, "utf-8")
            is_test = re.search(r"^(def test_|test_\w+ =|class Test)", block, re.MULTILINE)
            run_line(f"python {'-m pytest -q' if is_test else ''} example.py", tmp_path)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CREDITS.md"], ids=Path.name.fget)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of("README.md")
    ] == []


def test_the_table_of_claims_is_the_codes():
    rows = [
        f"| `{one.id}` | {one.statement} | {one.expected} | "
        + (f"`{one.only}`" if one.only else f"1 in {one.one_in}" if one.one_in > 1 else "all")
        + " |"
        for one in CLAIMS.values()
    ]
    assert "\n".join(rows) in text_of("docs/claims.md"), "\n".join(rows)


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_fault_still_fits_the_source(fault):
    assert text_of(f"{fault.module.replace('.', '/')}.py").count(fault.right) == 1


def test_the_count_of_faults_is_the_catalogues():
    assert f"all {len(FAULTS)} are caught" in text_of("docs/faults.md")
