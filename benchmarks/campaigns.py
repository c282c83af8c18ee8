"""Timing `isodso verify` as a user runs it. These rows need an otherwise idle machine."""

import io
import json
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import (
    Disagreement,
    Rows,
    Settings,
    Skipped,
    Usage,
    at_least,
    at_most,
    run_isodso,
)

ROOT = Path(__file__).parents[1]
RELEASE = "12cf911"
_RELEASED_FOLDERS = "cli conformance generators importers properties reference reports"
_CHEAP_CLAIM = "lmp-is-subgradient"


class Campaign(NamedTuple):
    name: str
    usage: Usage
    record: dict[str, Any]

    def cells(self) -> list[str]:
        return [self.name, f"{self.usage.seconds:.0f} s", f"{self.usage.megabytes:.0f} MB"]

    def result(self) -> object:
        checks = self.record["checks"]
        return self.record["regimes"], [(c["id"], c["verdict"], c["cases"]) for c in checks]


# Rows share their runs.
_DONE: dict[str, Campaign] = {}


def campaign(settings: Settings, share: float, count: int = 2, *flags: str) -> Campaign:
    cases = round(share * settings.cases)
    options = ["--cases", str(cases), "--workers", str(count), *flags]
    if (name := f"`{' '.join(options)}`") not in _DONE:
        _DONE[name] = _timed(name, options, cases, settings)
    return _DONE[name]


def _timed(name: str, options: list[str], cases: int, settings: Settings) -> Campaign:
    with tempfile.TemporaryDirectory() as folder:
        usage = run_isodso(["verify", *options, "--report", folder], settings, every_s=0.2)
        record = json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))
    if record["generated"] != cases:
        raise Disagreement(f"{cases} cases were asked for, but {record['generated']} were run")
    return Campaign(name, usage, record)


def against_release(settings: Settings) -> Rows:
    """The default campaign beside the released one, which is taken from git's history."""
    with tempfile.TemporaryDirectory() as folder:
        # Hypothesis reads the source of any module that does not look installed.
        _unpack_release(packages := Path(folder, "site-packages"))
        paths = [str(packages), *filter(None, [settings.environment.get("PYTHONPATH")])]
        environment = {**settings.environment, "PYTHONPATH": os.pathsep.join(paths)}
        options = ["--cases", str(settings.cases), "--workers", "2"]
        old = _timed(RELEASE, options, settings.cases, settings._replace(environment=environment))
    new = campaign(settings, 1)
    if "by_user" in old.record["checks"][0]:
        raise Skipped("the installed isodso hides the released one")
    verdicts = {check["id"]: check["verdict"] for check in new.record["checks"]}
    if changed := [c["id"] for c in old.record["checks"] if verdicts[c["id"]] != c["verdict"]]:
        raise Disagreement(f"{RELEASE} gives another verdict on {', '.join(changed)}")
    ratio = old.usage.seconds / new.usage.seconds
    yield [*new.cells(), f"Commit {RELEASE}, {old.usage.seconds:.0f} s", *at_least(ratio, 1.5)]


def _unpack_release(packages: Path) -> None:
    command = ["git", "archive", "--prefix=isodso/", RELEASE, *_RELEASED_FOLDERS.split()]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Skipped(f"it needs git, and a checkout that has commit {RELEASE}") from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in files:
            if member.isfile() and (content := files.extractfile(member)):
                (path := packages / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.read())


def one_claim(settings: Settings) -> Rows:
    every, one = campaign(settings, 1), campaign(settings, 1, 2, "--check", _CHEAP_CLAIM)
    ratio = every.usage.seconds / one.usage.seconds
    yield [*one.cells(), f"Every claim, {every.usage.seconds:.0f} s", *at_least(ratio, 3)]


def workers(settings: Settings) -> Rows:
    one, two = campaign(settings, 0.3, 1), campaign(settings, 0.3)
    if one.result() != two.result():
        raise Disagreement("one worker and two gave different verdicts or counts")
    ratio = one.usage.seconds / two.usage.seconds
    yield [*one.cells(), f"Two workers, {two.usage.seconds:.0f} s", *at_least(ratio, 1.7)]


def growth(settings: Settings) -> Rows:
    small, large = campaign(settings, 0.1), campaign(settings, 1)
    seconds, megabytes = small.usage
    against = "A tenth of the markets, "
    yield [*large.cells(), f"{against}{seconds:.0f} s", *at_most(large.usage[0] / seconds, 11)]
    yield ["", "", "", f"{against}{megabytes:.0f} MB", *at_most(large.usage[1] / megabytes, 1.3)]


def exact(settings: Settings) -> Rows:
    usual, proved = campaign(settings, 0.3), campaign(settings, 0.3, 2, "--exact")
    ratio = proved.usage.seconds / usual.usage.seconds
    yield [*proved.cells(), f"Without `--exact`, {usual.usage.seconds:.0f} s", *at_most(ratio, 2)]


def stages(settings: Settings) -> Rows:
    for run in (campaign(settings, 1), campaign(settings, 0.3, 2, "--exact")):
        timings = run.record["timings"]
        shares = (f"{stage} {s / sum(timings.values()):.0%}" for stage, s in timings.items())
        yield [run.name, ", ".join(shares)]
