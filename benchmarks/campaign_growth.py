"""A campaign of ten times the cases."""

from collections.abc import Iterator

from benchmarks.campaigns import campaign
from benchmarks.measure import Settings, at_most


def run(settings: Settings) -> Iterator[str]:
    yield str(small := campaign(settings.cases, 2, settings))
    yield str(large := campaign(10 * settings.cases, 2, settings))
    yield at_most(large.usage.seconds / small.usage.seconds, 11, "times the time")
    yield at_most(large.usage.megabytes / small.usage.megabytes, 1.3, "times the memory")
