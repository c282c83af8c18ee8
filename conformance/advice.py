"""The `limits` that would spare an implementation the requests that it could not answer."""

from collections.abc import Iterator, Mapping, Sequence

from .protocol.limits import BOUNDS, TRAITS, Needs, is_beyond

# Errors may share a trait by luck. It is named if luck would do so less often than this.
_BY_LUCK = 0.001


def bounds_that_avoid(errors: Sequence[Needs], answered: Sequence[Needs]) -> dict[str, float]:
    """One bound that every error exceeds; or else a few, which no answered request exceeds."""
    if not (errors and answered):
        return {}
    shared = [
        (_count_beyond(answered, {name: bound}), name, bound)
        for name, bound in _candidates(errors, answered)
        if _count_beyond(errors, {name: bound}) == len(errors)
    ]
    if shared:
        lost, name, bound = min(shared, key=lambda one: one[0])
        share = (lost + len(errors)) / (len(answered) + len(errors))
        if not lost or (share ** len(errors) < _BY_LUCK and lost < len(answered) / 2):
            return {name: bound}
    harmless, bounds = dict(_candidates([], answered)), dict[str, float]()
    while left := [needs for needs in errors if not _count_beyond([needs], bounds)]:
        gains = {name: _count_beyond(left, {name: bound}) for name, bound in harmless.items()}
        if not gains[best := max(gains, key=gains.__getitem__)]:
            return {}
        bounds[best] = harmless[best]
    return bounds


def _candidates(errors: Sequence[Needs], answered: Sequence[Needs]) -> Iterator[tuple[str, float]]:
    """For each name, the widest bound that an answered request met and every error exceeds."""
    for name in (*TRAITS, *BOUNDS):
        erring = {needs[name] for needs in errors if name in needs}
        values = [
            value
            for value in {needs[name] for needs in answered if name in needs}
            if all(is_beyond(name, other, value) for other in erring)
        ]
        if values:
            bound = min(values) if name == "min_price" else max(values)
            if not (name in TRAITS and bound):
                yield name, max(bound, 1) if name == "max_blocks" else bound


def _count_beyond(requests: Sequence[Needs], bounds: Mapping[str, float]) -> int:
    return sum(
        any(name in needs and is_beyond(name, needs[name], bounds[name]) for name in bounds)
        for needs in requests
    )
