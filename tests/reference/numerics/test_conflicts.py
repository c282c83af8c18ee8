"""A large program's conflict is found from a warm start, and is the same as from cold."""

import numpy as np
import pytest

from isodso.reference import Feeder, FeederLine, Node
from isodso.reference.dso import Dso
from isodso.reference.numerics.conflicts import describe_conflict, least_violation
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.program import Builder
from isodso.reference.numerics.refinement import proves_infeasible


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


@pytest.mark.parametrize(
    ("trace", "shortfall", "is_proof"), [(1e-15, 1, True), (1e-15, 1e-4, False), (1e-13, 1, False)]
)
def test_a_trace_on_a_free_variable_spoils_only_a_narrow_proof(trace, shortfall, is_proof):
    # limited + trace * free = 1 + shortfall, with limited at most 1.
    model = Builder()
    terms = [(1, model.variable(Key("limited"), 0, 1)), (trace, model.variable(Key("free")))]
    model.equation(Key("balance"), 1 + shortfall, terms)
    assert proves_infeasible(model.build(), np.ones(1)) == is_proof
