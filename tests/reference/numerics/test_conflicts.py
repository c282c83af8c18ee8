"""A large program's conflict is found from a warm start, and is the same as from cold."""

import pytest

from isodso.reference import Feeder, FeederLine, Node
from isodso.reference.dso import Dso
from isodso.reference.numerics.conflicts import describe_conflict, least_violation


@pytest.mark.parametrize("count", [10, 400], ids=["small", "large"])
@pytest.mark.parametrize(("limit_mw", "violation"), [(0.75, 0.25), (2, 0)])
def test_the_violation_is_the_overload_of_one_line(count, limit_mw, violation):
    feeder = Feeder(
        id="f",
        bus="1",
        model="balanced",
        base_kv=11,
        substation="0",
        nodes=[Node(id=str(n), load_mw=float(n == count)) for n in range(count + 1)],
        lines=[
            FeederLine(
                id=f"L{n}",
                from_node=str(n),
                to_node=str(n + 1),
                r_ohm=0.001,
                x_ohm=0.001,
                limit_mw=limit_mw if n == 5 else None,
            )
            for n in range(count)
        ],
    )
    program = Dso(feeder).program
    assert least_violation(program)[0] == pytest.approx(violation)
    assert describe_conflict("f", program).endswith("the MW limit of line 'L5'") == bool(violation)
