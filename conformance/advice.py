"""What a run's failures have in common, and the `limits` that would spare a program its errors."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from isodso.reference.formats.text import counted, some
from .protocol.limits import BOUNDS, TRAITS, Needs, is_beyond

# A smaller network tests so little that a program which needs such a limit has a fault.
_SMALLEST_ADVISED = {"max_nodes": 4, "max_buses": 4, "max_feeders": 1}
# Failures may share a trait by luck. It is named if luck would do so less often than this.
_BY_LUCK = 0.01
_LARGE = 50
_CASES_NAMED = 3


def bounds_that_avoid(errors: Sequence[Needs], answered: Sequence[Needs]) -> dict[str, float]:
    """A few bounds that every error exceeds, and no answered request does. Empty if there are none.

    A program that answers some requests beyond a bound has no such limit, but a fault.
    """
    if not (errors and answered):
        return {}
    harmless, bounds = dict(_bounds_met(answered)), dict[str, float]()
    while left := [needs for needs in errors if not _count_beyond([needs], bounds)]:
        gains = {name: _count_beyond(left, {name: bound}) for name, bound in harmless.items()}
        if not gains or not gains[best := max(gains, key=gains.__getitem__)]:
            return {}
        bounds[best] = harmless[best]
    return bounds


def _bounds_met(answered: Sequence[Needs]) -> Iterator[tuple[str, float]]:
    """For each name, the tightest bound that every answered request meets."""
    for name in (*TRAITS, *BOUNDS):
        if values := [needs[name] for needs in answered if name in needs]:
            bound = min(values) if name == "min_price" else max(values)
            if not (bound if name in TRAITS else bound < _SMALLEST_ADVISED.get(name, bound)):
                yield name, max(bound, 1) if name == "max_blocks" else bound


def _count_beyond(requests: Sequence[Needs], bounds: Mapping[str, float]) -> int:
    return sum(
        any(name in needs and is_beyond(name, needs[name], bounds[name]) for name in bounds)
        for needs in requests
    )


class Observation(NamedTuple):
    """One request that was answered rightly, or that `failed`. `needs` includes its features."""

    op: str
    case: str
    needs: Needs
    failed: bool

    @property
    def labels(self) -> list[str]:
        sizes = {"max_nodes": "nodes", "max_buses": "buses"}
        return [
            *(name for name, value in self.needs.items() if value and name not in BOUNDS),
            *(
                f"over {_LARGE} {noun}"
                for n, noun in sizes.items()
                if self.needs.get(n, 0) > _LARGE
            ),
        ]


def common_causes(observations: Sequence[Observation]) -> str:
    """Groups the failures by case and by trait. Empty if there are fewer than two."""
    left = [one for one in observations if one.failed]
    if (total := len(left)) < 2:
        return ""
    ops, cases = {one.op for one in left}, Counter(one.case for one in left)
    if len(cases) == 1:
        return f"all {total:,} failures are on {left[0].case}, so they may share one cause"
    right = [one for one in observations if not one.failed and one.op in ops]
    usual = Counter(label for one in right for label in one.labels)
    groups = []
    while label := _telltale(left, usual, len(right)):
        count, left = len(left), [one for one in left if label not in one.labels]
        groups.append(
            f"{count - len(left):,} have {label}, against {usual[label]:,} of "
            f"{counted(len(right), 'right answer')}"
        )
    if left:
        groups.append(f"{'the other ' * bool(groups)}{len(left):,} share no trait or feature")
    elif len(groups) == 1:
        groups[0] = f"all {groups[0]}, so they may share one cause"
    names = some([f"{count:,} on {case}" for case, count in cases.most_common()], _CASES_NAMED)
    return f"the {total:,} failures are on {len(cases):,} cases ({names}): {'; '.join(groups)}"


def _telltale(failures: Sequence[Observation], usual: Counter[str], right: int) -> str | None:
    """The label that best separates the failures from the right answers, unless luck could."""
    from scipy.special import bdtrc

    by_case = {one.case: one.labels for one in failures}
    found = []
    for label, count in Counter(label for one in by_case.values() for label in one).items():
        share = (usual[label] + 1) / (right + 2)
        if count / len(by_case) > share + 0.3 and bdtrc(count - 1, len(by_case), share) < _BY_LUCK:
            found.append((count / len(by_case) - share, label))
    return max(found)[1] if found else None


def weak_solver(observations: Sequence[Observation]) -> str:
    """Advice, if every failure is on an ill-conditioned request and the others were right."""
    hard = [one.needs.get("ill_conditioned") for one in observations if one.failed]
    if not (hard and all(hard)) or all(one.needs.get("ill_conditioned") for one in observations):
        return ""
    return (
        "every failure is on a numerically hard request, so the model may be right and its solver "
        "too weak. Replay one with a simplex solver or tighter tolerances. If it still fails, look "
        "for a cap, a floor or a big-M. If it passes, keep that solver, or leave such requests out "
        'with "limits": {"without": ["ill_conditioned"]} in the reply to hello'
    )
