"""The unit of work: one fixed market, or a seeded batch of generated ones."""

from msgspec import Struct

from isodso.generators import draw_cases
from isodso.generators.drawing.homes import nth_homes_market
from isodso.generators.profiles import has_homes
from isodso.reference import Case
from ..record import Origin, Verdict
from .plan import Plan
from .trial import Complexity, Stopwatch, Trial, try_case
from .workers import tell

# Hypothesis begins every run with much the same simple cases, so later shards skip theirs.
_WARM_UP = 3


class Shard(Struct, kw_only=True):
    """`number` is that of a generated shard, and None for a fixed market."""

    number: int | None
    trials: list[Trial]
    seconds: dict[str, float]


def run_fixed(plan: Plan, origin: Origin, case: Case) -> Shard:
    watch = Stopwatch()
    trial = try_case(plan, case, origin, watch, {}, tell)
    return Shard(number=None, trials=[trial], seconds=dict(watch.seconds))


def draws_in(plan: Plan, number: int) -> int:
    """How many cases Hypothesis is asked for."""
    kept = plan.shard_size - len(plan.homes_in(number))
    return kept + _WARM_UP if kept and number else kept


def drawn_for(plan: Plan, number: int) -> list[Case]:
    """Homes come first, since a run counts only as much of its last shard as it needs."""
    cheap = plan.profile != "homes"
    homes = [nth_homes_market(plan.seed, index, cheap) for index in plan.homes_in(number)]
    drawn = draw_cases(plan.strategy(number), draws_in(plan, number), plan.shard_seed(number))
    return homes + drawn[_WARM_UP if number else 0 :]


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
        if has_homes(case):
            # Nothing so large shows a cause plainly, and asking would take many solves.
            simplest_shown = dict.fromkeys(plan.claims, (0, 0))
        trials.append(trial := try_case(plan, case, "generated", watch, simplest_shown, tell))
        records = {
            kind: trial.complexity
            for name, result in trial.results.items()
            if result.verdict != "holds"
            for kind in [(name, result.verdict, result.shows_cause)]
            if kind not in simplest or trial.complexity < simplest[kind]
        }
        simplest.update(records.items())
        # Only a market that is the simplest of its kind so far can become a counterexample.
        if not records:
            trial.case = None
    return Shard(number=number, trials=trials, seconds=dict(watch.seconds))
