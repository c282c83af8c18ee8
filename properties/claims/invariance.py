"""Changes that must leave the answer alone, or move it in a known way."""

from collections import defaultdict
from collections.abc import Callable
from statistics import fmean

from msgspec.structs import replace

from isodso.reference import Case
from isodso.reference.coordination import Coordination, coordinate
from isodso.reference.formats.text import number
from isodso.reference.numerics.keys import Key
from .. import transforms
from ..judging.answers import judge_cost, judge_status
from ..judging.findings import Finding, Judgement, combine, failure, in_context, within
from ..judging.membership import judge_membership
from ..judging.values import named_outcome
from ..study import Study
from .registry import claim
from .same_curve import judge_traced_again

_SOURCE = "A symmetry of the model"
_ONE_IN = 8


@claim("relabelling", "Ids have no effect on the answer.", _SOURCE, one_in=_ONE_IN)
def relabelling(study: Study) -> Judgement:
    new_ids: dict[str, str] = {}

    def rename(name: str) -> str:
        # Counting down reverses any order that sorting by id would give.
        return new_ids.setdefault(name, f"{10**7 - len(new_ids)} é")

    changed = transforms.relabelled(study.case, rename)
    old_ids = {new: old for old, new in new_ids.items()}

    def with_old_ids(key: Key) -> Key:
        owner, element = (old_ids.get(name, name) for name in (key.owner, key.element))
        return key._replace(owner=owner, element=element)

    return _same_answer(study, "with other ids", changed, with_old_ids)


@claim("reordering", "The order of the lists in a case does not matter.", _SOURCE, one_in=_ONE_IN)
def reordering(study: Study) -> Judgement:
    changed = transforms.reordered(study.case, study.rng("order"))
    return _same_answer(study, "with the lists reordered", changed)


@claim("reversing-lines", "The direction of a line does not matter.", _SOURCE, one_in=_ONE_IN)
def reversing_lines(study: Study) -> Judgement | None:
    changed = transforms.with_lines_reversed(study.case, study.rng("lines"))
    return _same_answer(study, "with lines reversed", changed) if changed != study.case else None


@claim("splitting-blocks", "Splitting a block in two changes nothing.", _SOURCE, one_in=_ONE_IN)
def splitting_blocks(study: Study) -> Judgement | None:
    changed = transforms.with_blocks_split(study.case, study.rng("split").choice((0.5, 0.25)))
    return _same_answer(study, "with the blocks split", changed) if changed != study.case else None


@claim(
    "scaling-prices",
    "Scaling every offer price scales the costs and prices alike, and leaves the dispatch.",
    _SOURCE,
    one_in=_ONE_IN,
)
def scaling_prices(study: Study) -> Judgement:
    factor = study.rng("scale").choice((0.5, 2, 10))
    changed = transforms.scaled(study.case, factor)
    context = f"with offers scaled by {factor} and the answer scaled back"
    return _same_answer(study, context, changed, factor=factor)


@claim(
    "balanced-equivalent",
    "A three-phase feeder whose phases are alike clears as its one-phase equivalent, "
    "with phase prices that average to its D-LMPs.",
    _SOURCE,
    one_in=_ONE_IN,
)
def balanced_equivalent(study: Study) -> Judgement | None:
    balanced = {feeder.id for feeder in study.case.feeders if feeder.model == "balanced"}
    if not balanced:
        return None
    rng = study.rng("phases")
    feeders = [
        transforms.as_three_phase(feeder, rng) if feeder.id in balanced else feeder
        for feeder in study.case.feeders
    ]

    def without_phase(key: Key) -> Key:
        return key._replace(phase="") if key.owner in balanced else key

    changed = replace(study.case, feeders=feeders)
    return _same_answer(study, "on three like phases", changed, without_phase)


@claim(
    "relaxing-limits",
    "Relaxing limits never raises the cost, nor makes a market infeasible.",
    "Follows from (1)",
    one_in=_ONE_IN,
)
def relaxing_limits(study: Study) -> Judgement | None:
    changed = transforms.with_limits_relaxed(study.case, study.rng("limits"))
    if (before := study.outcome.cost) is None or changed == study.case:
        return None
    if (after := coordinate(changed).cost) is None:
        return failure("with limits relaxed, the market is infeasible", Key("status"))
    message = f"with limits relaxed, the cost rises from {number(before)} to {number(after)} $/h"
    finding = Finding(message=message, key=Key("cost").path)
    return within(after - before, study.tolerance.of(before), finding)


def _same_answer(
    study: Study,
    context: str,
    changed: Case,
    original_key: Callable[[Key], Key] = lambda key: key,
    factor: float = 1,
) -> Judgement:
    """Clear `changed`, translate its answer back, and judge that as an answer to the original."""
    ideal, tolerance, other = study.ideal, study.tolerance, Coordination(changed)
    outcome = other.outcome
    parts = [judge_status("market", outcome.status, bool(ideal.solution), ideal.program)]
    curves = {original_key(dso.export): dso.curve for dso in other.dsos}
    for dso in study.dsos:
        curve = curves[dso.export]
        curve = curve and [(mw, cost / factor) for mw, cost in curve]
        parts += judge_traced_again(dso, curve, tolerance)
    if ideal.solution and outcome.cost is not None:
        named, gathered = named_outcome(outcome), defaultdict(list)
        for key, price in named.prices.items():
            gathered[original_key(key)].append(price / factor)
        prices = {key: fmean(values) for key, values in gathered.items()}
        quantities = {original_key(key): mw for key, mw in named.quantities.items()}
        parts += [
            judge_cost(outcome.cost / factor, ideal.solution.cost, tolerance),
            judge_membership(ideal.dispatches, quantities, tolerance),
            judge_membership(ideal.prices, prices, tolerance),
        ]
    return in_context(context, combine(parts))
