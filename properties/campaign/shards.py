"""The unit of work: one fixed market, or a seeded batch of generated ones."""

from msgspec import Struct

from isodso.generators import draw_cases
from isodso.properties.campaign.plan import Plan
from isodso.properties.campaign.trial import Stopwatch, Trial, try_case
from isodso.properties.record import Origin
from isodso.reference import Case

# Hypothesis begins every run with much the same simple cases, so later shards skip theirs.
WARM_UP = 3


class Shard(Struct, kw_only=True):
    """`number` is that of a generated shard, and None for a fixed market."""

    number: int | None
    trials: list[Trial]
    seconds: dict[str, float]


def run_fixed(plan: Plan, origin: Origin, case: Case) -> Shard:
    watch = Stopwatch()
    trial = try_case(plan, case, origin, watch)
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
    seen: set[tuple[str, str, bool]] = set()
    for case in drawn:
        told = {name for name, _, telling in seen if telling}
        trials.append(trial := try_case(plan, case, "generated", watch, told))
        kinds = {
            (name, m.verdict, m.telling) for name, m in trial.marks.items() if m.verdict != "holds"
        }
        # Only the first market of each kind can become a counterexample.
        if kinds <= seen:
            trial.case = None
        seen |= kinds
    return Shard(number=number, trials=trials, seconds=dict(watch.seconds))
