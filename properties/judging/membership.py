"""Is a dispatch or a price vector, taken jointly, within tolerance of the optimal set?"""

from collections.abc import Mapping

from isodso.reference.formats.text import interval, number
from isodso.reference.numerics.optimal_sets import OptimalSet
from isodso.reference.numerics.program import Key
from .findings import UNMEASURED, Finding, Judgement, describe
from .tolerance import Tolerance

_MOST_FINDINGS = 12
# This close to the optimum in hand, the gap to it is reported and no program is solved.
_CLOSE_ENOUGH = 0.01
# Beyond this HiGHS takes a number for infinity.
_LARGEST = 1e15


def judge_membership(
    optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance
) -> Judgement:
    if wild := [key for key, value in values.items() if not abs(value) < _LARGEST]:
        findings = [
            Finding(message=f"{describe(key)} is {values[key]}, not a usable number", key=key)
            for key in wild[:_MOST_FINDINGS]
        ]
        return Judgement(findings=findings, residual=UNMEASURED)

    allowed = {key: tolerance.of(value) for key, value in values.items()}
    residual = max((abs(values[k] - optima.known[k]) / allowed[k] for k in values), default=0.0)
    if residual > _CLOSE_ENOUGH:
        residual = min(residual, optima.distance(values, allowed))
    if residual <= 1:
        return Judgement(residual=max(residual, 0.0))

    nearest = optima.nearest(values)
    misses = {key: abs(values[key] - nearest[key]) / allowed[key] for key in values}
    worst = sorted(values, key=lambda key: -misses[key])[:_MOST_FINDINGS]
    findings = [
        _finding(optima, key, values[key], nearest[key], allowed[key])
        for key in worst
        if misses[key] > 1 or key == worst[0]
    ]
    return Judgement(findings=findings, residual=min(residual, UNMEASURED))


def _finding(
    optima: OptimalSet, key: Key, received: float, nearest: float, allowed: float
) -> Finding:
    low, high = valid = optima.interval(key)
    said = f"{describe(key)} is {number(received)}"
    if (low is None or received >= low - allowed) and (high is None or received <= high + allowed):
        message = (
            f"{said}, which is in its range ({interval(valid)}) but does not fit the other values; "
            f"the nearest valid answer has {number(nearest)}"
        )
    elif interval(valid) == number(nearest):
        message = f"{said}, but the only valid value is {number(nearest)}"
    else:
        message = (
            f"{said}, but valid values are {interval(valid)}; "
            f"the nearest valid answer has {number(nearest)}"
        )
    return Finding(message=message, key=key, received=received, valid=valid, nearest=nearest)
