"""What a release has promised. Entries are added here, and never changed or removed."""

import inspect
from importlib import import_module

import pytest
import typer.main

from helpers.checkout import DATA
from isodso.cli.app import app
from isodso.properties.claims import CLAIMS

# What has been added since the last release waits in unreleased.txt.
LISTS = sorted(DATA.glob("*released*.txt"))
RELEASED = [line for path in LISTS for line in path.read_text("utf-8").splitlines() if line]
PACKAGES = """reference generators importers conformance reports properties properties.claims
properties.certify practice reference.practice"""


def python_promises():
    for package in PACKAGES.split():
        module = import_module(f"isodso.{package}")
        for name in module.__all__:
            yield f"{package}.{name}"
            value = getattr(module, name)
            if inspect.isfunction(value) or hasattr(value, "__struct_fields__"):
                for index, one in enumerate(inspect.signature(value).parameters.values()):
                    place = "" if one.kind == one.KEYWORD_ONLY else f" at {index}"
                    yield f"{package}.{name}({one.name}{place})"


def promises():
    yield from python_promises()
    yield from (f"claim {name}" for name in CLAIMS)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"isodso {name}"
        flags = (flag for option in command.params for flag in option.opts)
        yield from (f"isodso {name} {flag}" for flag in flags if flag.startswith("-"))


@pytest.fixture(scope="module")
def current():
    return list(promises())


def test_nothing_released_is_gone(current):
    assert [line for line in RELEASED if line not in current] == []


def test_nothing_becomes_public_by_accident(current):
    assert [line for line in current if line not in RELEASED] == []
