"""The unit of work: one fixed market, or a seeded batch of generated ones."""

from msgspec import Struct

from isodso.generators import draw_cases
from isodso.reference import Case
from ..record import Origin, Verdict
from .plan import Plan
from .trial import Complexity, Stopwatch, Trial, try_case

# Hypothesis begins every run with much the same simple cases, so later shards skip theirs.
WARM_UP = 3


class Shard(Struct, kw_only=True):
    """`number` is that of a generated shard, and None for a fixed market."""

    number: int | None
    trials: list[Trial]
    seconds: dict[str, float]


def run_fixed(plan: Plan, origin: Origin, case: Case) -> Shard:
    watch = Stopwatch()
    trial = try_case(plan, case, origin, watch, {})
    return Shard(number=None, trials=[trial], seconds=dict(watch.seconds))


def drawn_for(plan: Plan, number: int) -> list[Case]:
    skipped = WARM_UP if number else 0
    cases = draw_cases(plan.strategy(number), plan.shard_size + skipped, plan.shard_seed(number))
    return cases[skipped:]


def run_generated(plan: Plan, number: int) -> Shard:
    watch = Stopwatch()
    with watch.timing("drawing"):
        drawn = drawn_for(plan, number)
    trials: list[Trial] = []
    simplest: dict[tuple[str, Verdict, bool], Complexity] = {}
    for case in drawn:
        simplest_shown = {
            name: least for (name, _, shows_cause), least in simplest.items() if shows_cause
        }
        trials.append(trial := try_case(plan, case, "generated", watch, simplest_shown))
        records = {
            kind: trial.complexity
            for name, mark in trial.marks.items()
            if mark.verdict != "holds"
            for kind in [(name, mark.verdict, mark.shows_cause)]
            if kind not in simplest or trial.complexity < simplest[kind]
        }
        simplest.update(records.items())
        # Only a market that is the simplest of its kind so far can become a counterexample.
        if not records:
            trial.case = None
    return Shard(number=number, trials=trials, seconds=dict(watch.seconds))
