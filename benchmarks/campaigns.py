"""Timing `isodso verify` as a user runs it. These rows need an otherwise idle machine."""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import Disagreement, Rows, Settings, Usage, at_least, at_most, run_isodso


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
        with tempfile.TemporaryDirectory() as folder:
            usage = run_isodso(["verify", *options, "--report", folder], settings, every_s=0.2)
            record = json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))
        if record["generated"] != cases:
            raise Disagreement(f"{cases} cases were asked for, but {record['generated']} were run")
        _DONE[name] = Campaign(name, usage, record)
    return _DONE[name]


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
