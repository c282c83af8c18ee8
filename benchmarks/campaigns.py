"""Timing `isodso verify` as a user runs it. These rows need an otherwise idle machine."""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import Disagreement, Settings, Usage, run_isodso


class Campaign(NamedTuple):
    usage: Usage
    record: dict[str, Any]
    workers: int

    def __str__(self) -> str:
        timings = self.record["timings"]
        stages = ", ".join(f"{k} {v / sum(timings.values()):.0%}" for k, v in timings.items())
        return (
            f"{self.record['generated']:,} cases, --workers {self.workers}: "
            f"{self.usage.seconds:.1f} s, {self.usage.megabytes:.0f} MB ({stages})"
        )


def campaign(cases: int, workers: int, settings: Settings) -> Campaign:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--cases", str(cases), "--workers", str(workers), "--report", folder]
        usage = run_isodso(["verify", *options], settings)
        record = json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))
    if record["generated"] != cases:
        raise Disagreement(f"{cases} cases were asked for, but {record['generated']} were run")
    return Campaign(usage, record, workers)
