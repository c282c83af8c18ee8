"""Run tox from a private environment: `python3 run_tox.py -e tests`. Needs only Python."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".tox" / ".tox-itself"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TOX = "tox>=4.70,<5"


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("isodso needs Python 3.11 or later")
    # The mark is written last, so an interrupted installation is made again.
    mark, wanted = HOME / "installed", f"{TOX} {sys.version}"
    if not (PYTHON.exists() and mark.exists() and mark.read_text() == wanted):
        print("Installing tox in .tox/", file=sys.stderr)
        venv.create(HOME, clear=True, with_pip=True, symlinks=os.name != "nt")
        if status := subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", TOX]):
            return status
        mark.write_text(wanted)
    return subprocess.call([PYTHON, "-m", "tox", *sys.argv[1:]], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
