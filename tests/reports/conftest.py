"""Headless Chromium, on local files only."""

import os
import shutil
from importlib.util import find_spec

import pytest


@pytest.fixture(scope="session")
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None or find_spec("playwright") is None:
        give_up = pytest.fail if os.environ.get("ISODSO_REQUIRE_BROWSER") else pytest.skip
        give_up("Chromium is not on PATH" if path is None else "playwright is not installed")

    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium, tmp_path):
    """Opens a copy of a page, alone in a folder. A console error or a request fails the test."""
    complaints, contexts = [], []

    def opened(source, **options):
        copy = tmp_path / f"sent-{len(contexts)}" / "index.html"
        copy.parent.mkdir()
        shutil.copy(source, copy)
        contexts.append(chromium.new_context(offline=True, **options))
        page, own = contexts[-1].new_page(), (copy.as_uri(), "data:")
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("dialog", complaints.append)
        page.on("request", lambda sent: sent.url.startswith(own) or complaints.append(sent.url))
        page.goto(copy.as_uri())
        return page

    yield opened
    for context in contexts:
        context.close()
    assert complaints == []
