"""The reference against code that shares none of its equations. cvxpy is imported on use."""

from collections.abc import Callable
from math import hypot
from typing import TYPE_CHECKING

from msgspec.structs import replace

from isodso.reference import Block, Curve, Outcome, SolverError
from isodso.reference.dso import Dso
from isodso.reference.numerics.keys import Key
from ..certify.certificates import TooLarge, certified_outcome
from ..judging.answers import judge_outcome
from ..judging.curves import judge_convexity
from ..judging.findings import Judgement, combine, failure, in_context
from ..study import NOT_ON_A_LARGE_CASE, Study, dispatch_on_curve
from .registry import NoEvidence, claim, sampled
from .same_curve import judge_traced_again

if TYPE_CHECKING:
    from ..independent.problems import Solver

# Each segment costs the chord search two solves, so it finds only some of a long curve's again.
_SEARCHED_WHOLE, _AT_EACH_END, _IN_BETWEEN = 64, 4, 16


@claim(
    "exact-certificate",
    "An audited proof in rational arithmetic shows Lemma 1 and both theorems for "
    "the market, and the reference agrees with its exact curves, cost, dispatch and prices.",
    "Lemma 1, Theorems 1 and 2",
    one_in=10,
)
def exact_certificate(study: Study) -> Judgement:
    return _against_exact(study)


def _against_exact(study: Study) -> Judgement:
    return in_context("in the exact solution", _judged(study, certified_outcome(study.certificate)))


@claim(
    "independent-formulation",
    "Written again in cvxpy and solved by SCS, the ideal and the coordinated market have "
    "the reference's cost, and their answers pass the judge.",
    "Equations (1) to (4) and (9)",
    one_in=20,
)
def independent_formulation(study: Study) -> Judgement:
    from ..independent.problems import coordinate, solve_ideal

    ideal = _by_any_solver(study, "(1)", lambda solver: solve_ideal(study.case, solver))
    curves = {dso.feeder.id: dso.curve for dso in study.dsos if dso.curve}
    parts = [ideal]
    if ideal.passed and len(curves) == len(study.dsos):
        parts += [_by_any_solver(study, "(2) to (4)", lambda s: coordinate(study.case, curves, s))]
    return sampled(combine(parts), "" if "SCS" in _solvers(study) else "it was not solved by SCS")


def _solvers(study: Study) -> "tuple[Solver, ...]":
    """On a large case SCS takes many times as long as the reference."""
    if study.saves_time:
        return ("CLARABEL", "HIGHS") if study.ideal.program.slope.any() else ("HIGHS",)
    return "SCS", "CLARABEL", "HIGHS"


def _by_any_solver(study: Study, problem: str, solve: "Callable[[Solver], Outcome]") -> Judgement:
    """The first answer that passes, or a disagreement that is not a solver's roughness.

    SCS and Clarabel land inside a tie, which tests the sets of optima, so they go first. Only the
    simplex method can refute. It takes no quadratic cost, and there the exact solution must too.
    """
    rough = []
    for solver in _solvers(study):
        try:
            context = f"in {solver}'s answer to {problem}"
            judgement = in_context(context, _judged(study, solve(solver)))
        except SolverError as error:
            rough.append(str(error))
            continue
        is_simplex = solver == "HIGHS" and not study.ideal.program.slope.any()
        if judgement.passed or is_simplex:
            return judgement
        rough.append(judgement.findings[0].message)
    try:
        if study.ideal.program.slope.any() and not (exact := _against_exact(study)).passed:
            return exact
    except TooLarge as error:
        rough.append(f"the exact solution cannot decide, since {error}")
    raise SolverError("; ".join(rough))


def _judged(study: Study, outcome: Outcome) -> Judgement:
    return combine(judge_outcome(study.ideal, outcome, study.tolerance, study.dsos).values())


@claim(
    "lemma-1-conic",
    "With quadratic aggregator costs and circular MVA limits, a feeder's least cost "
    "is still convex in its export.",
    "Lemma 1",
    one_in=40,
)
def lemma_1_conic(study: Study) -> Judgement | None:
    if study.saves_time:
        return NoEvidence(reason=NOT_ON_A_LARGE_CASE.format("given conic limits"))
    from ..independent.conic import conic_costs

    parts = []
    for dso in study.dsos:
        if dso.curve is None or len(dso.curve) < 2:
            continue
        name, middle = dso.feeder.id, (dso.curve[0][0] + dso.curve[-1][0]) / 2
        flow = dispatch_on_curve(dso, middle).value
        apparent_power = {
            (line.id, phase): hypot(
                *(flow(Key(f, name, line.id, phase)) for f in ("flow_mw", "flow_mvar"))
            )
            for line, _, node in dso.tree.branches
            for phase in dso.tree.phases[node]
        }
        try:
            samples = conic_costs(dso.feeder, apparent_power, study.rng("conic"))
        except SolverError:
            # A rough answer can pass, but cannot refute.
            samples = conic_costs(dso.feeder, apparent_power, study.rng("conic"), rough=True)
            if not judge_convexity(name, samples, study.tolerance).passed:
                raise
        if samples:
            parts.append(judge_convexity(name, samples, study.tolerance))
    return combine(parts) if parts else None


@claim(
    "lemma-1-needs-convex-offers",
    "A control: when one offer's second block is cheaper than its first, "
    "the least cost is not convex, and the test of convexity says so.",
    "Lemma 1, condition 1",
    only="illustrative",
)
def lemma_1_needs_convex_offers(study: Study) -> Judgement:
    from ..independent.conic import costs_in_block_order

    feeder = study.case.feeders[0]
    falling = [Block(mw=0.5, price=30), Block(mw=0.5, price=10)]
    units = [replace(feeder.aggregators[0], blocks=falling), *feeder.aggregators[1:]]
    samples = costs_in_block_order(replace(feeder, aggregators=units), (0.05, 0.3, 0.55, 0.8, 1.05))
    if judge_convexity(feeder.id, samples, study.tolerance).passed:
        return failure("a non-convex offer passed the test of convexity", Key("curve", feeder.id))
    return Judgement()


@claim(
    "reduced-curve",
    "The parametric sweep for large feeders and the chord search find the same curve.",
    "Equation (3)",
    one_in=4,
)
def reduced_curve(study: Study) -> Judgement | None:
    parts, fell_back, part = [], [], ""
    for dso in study.dsos:
        swept, searched, method = dso.solver.swept_curve, dso, "by the sweep"
        if dso.solver.is_large:
            # Its own curve is the sweep's, which must not be its own judge.
            trusted = _not_searched(swept or [], study)
            if swept and trusted:
                found = len(swept) - 1 - sum(len(stretch) - 1 for stretch in trusted)
                part = f"{found} of a curve's {len(swept) - 1:,} segments"
            searched = Dso(dso.feeder, dso.tree)
            searched.solver.curve = dso.solver.searched_curve(*trusted)
        if stopped := dso.solver.swept.stopped:
            fell_back.append(f"on feeder {dso.feeder.id!r} the sweep fell back, as {stopped}")
            method += f", which fell back as {stopped}"
        aspects = judge_traced_again(searched, swept, study.tolerance)
        parts += [in_context(method, aspect) for aspect in aspects]
    judgement = combine(parts)
    if judgement.passed and fell_back:
        return NoEvidence(reason=fell_back[0])
    return sampled(judgement, part) if parts else None


def _not_searched(curve: Curve, study: Study) -> list[Curve]:
    """Of a long curve, all but both its ends and one stretch between them."""
    if len(curve) <= (_SEARCHED_WHOLE // 2 if study.saves_time else _SEARCHED_WHOLE):
        return []
    inner = curve[_AT_EACH_END:-_AT_EACH_END]
    cut = study.rng("stretch").randrange(len(inner) - _IN_BETWEEN)
    return [inner[: cut + 1], inner[cut + _IN_BETWEEN :]]
