"""A campaign on two workers, against one."""

from collections.abc import Iterator

from benchmarks.campaigns import Campaign, campaign
from benchmarks.measure import Disagreement, Settings, at_least


def _result(run: Campaign) -> object:
    checks = run.record["checks"]
    return run.record["regimes"], [(c["id"], c["verdict"], c["cases"]) for c in checks]


def run(settings: Settings) -> Iterator[str]:
    yield str(one := campaign(settings.cases, 1, settings))
    yield str(two := campaign(settings.cases, 2, settings))
    if _result(one) != _result(two):
        raise Disagreement("one worker and two gave different verdicts or counts")
    yield f"the same result, {at_least(one.usage.seconds / two.usage.seconds, 1.7)}"
