"""The checkout's folders, and its command."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
ISODSO = [sys.executable, "-m", "isodso.cli"]


def isodso(*arguments, **options):
    """Run the command as a user would."""
    command = [*ISODSO, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)


def shared(relative):
    """A file that may not be redistributed, from a `shared` folder beside the checkout."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"{relative} is not distributed with isodso and is not in ../shared")
    return path
