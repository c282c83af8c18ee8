"""Radial feeders. A dispatch is drawn first and the limits are set around it, so it is feasible."""

from collections.abc import Sequence
from typing import NamedTuple

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import Feeder, FeederLine, Node
from isodso.reference.formats.case import Impedance, PerPhase, on_phase
from isodso.reference.formats.topology import BALANCED, tree_of
from ..profiles import Profile, tidy
from .choices import POSITIONS, Source, limit_above, one_in, packed_list, pick, position, round_up
from .offers import OFFER_CHOICES, Unplaced, draw_unplaced, spread
from .power_flow import FeederState, sweep

_MOST_NODES = 300
_TAPS = (1.0, 1.025, 0.975, 1.0125)
# The squared voltages of a working feeder, in per unit, lie between these.
_LOWEST_SQUARED, _HIGHEST_SQUARED = 0.65, 1.6


class _LineChoices(NamedTuple):
    """One line and the node that it feeds. `variety` decides the details that matter least."""

    parent: int
    variety: int
    r_ohm: float
    x_ohm: float
    load_mw: float
    mw_margin: float | None
    mvar_margin: float | None


def _line_choices(draw: Source, profile: Profile) -> _LineChoices:
    return _LineChoices(
        position(draw),
        position(draw),
        pick(draw, profile.ohms),
        pick(draw, profile.ohms),
        pick(draw, profile.load_mw),
        pick(draw, profile.margins),
        pick(draw, profile.margins),
    )


def draw_feeder(draw: st.DrawFn, profile: Profile, name: str, bus: str) -> tuple[Feeder, float]:
    """A feeder, and an export that it can deliver."""
    lines = draw(packed_list(len(_LineChoices._fields), *pick(draw, profile.line_counts)))
    spans = [_line_choices(one, profile) for one in lines]
    fewest = pick(draw, (0, 1, 2, 2, 3, profile.most_aggregators - 2))
    sources = draw(packed_list(OFFER_CHOICES, fewest, fewest + 2))
    units = [draw_unplaced(source, profile) for source in sources]
    feeder = _with_aggregators(_draw_network(draw, profile, spans, name, bus), units)
    quantities = [unit.offer.feasible_mw for unit in units]

    feeder, state = _with_plausible_voltages(feeder, quantities)
    feeder, export = with_exchange_met(feeder, state)
    feeder = _with_limits(draw, profile, feeder, spans, state)
    if one_in(draw, 3):
        feeder = replace(feeder, nodes=feeder.nodes[::-1], lines=feeder.lines[::-1])
    return feeder, export


def _draw_network(
    draw: st.DrawFn, profile: Profile, spans: list[_LineChoices], name: str, bus: str
) -> Feeder:
    three_phase = "three_phase" in profile.features and one_in(draw, 3)
    tapped = "tap" in profile.features and one_in(draw, 3)
    shape = pick(draw, ("chain", "bushy", "bushy", "star", "chain"))
    base_kv, ohm_scale = pick(draw, ((10, 1), (12.47, 1), (4.16, 0.1), (24.9, 4)))
    # Plain numbers make a node share its id with a line, a bus or another feeder's node.
    node_prefix, line_prefix = pick(draw, (("n", "l"), ("n", "l"), ("", "")))

    phases: list[Sequence[str]] = ["abc" if three_phase else BALANCED]
    root_load = spread(pick(draw, (0, 0, 0.3)), phases[0], 2)
    nodes, lines = [Node(id=f"{node_prefix}0", load_mw=root_load)], []
    repeated = (spans * pick(draw, profile.repeats))[: _MOST_NODES - 1]
    for index, span in enumerate(repeated, 1):
        parent = {"chain": index - 1, "star": 0, "bushy": index - 1 - span.parent % index}[shape]
        phases.append(lateral(phases[parent], span.variety if index <= len(spans) else 0))
        reactive = tidy(span.load_mw * (0, 0.5, 0.5, 1, 0.2, -0.5, 0.3)[span.variety % 7])
        mw = spread(span.load_mw, phases[index], span.variety)
        mvar = spread(reactive, phases[index], span.parent)
        nodes.append(Node(id=f"{node_prefix}{index}", load_mw=mw, load_mvar=mvar))
        ends = [nodes[parent].id, nodes[index].id][:: -1 if span.parent % 4 == 3 else 1]
        r_ohm = impedance(span.r_ohm * ohm_scale, phases[index], span.parent)
        x_ohm = impedance(span.x_ohm * ohm_scale, phases[index], span.variety // 2)
        line = feeder_line(f"{line_prefix}{index}", ends, phases[index], r_ohm, x_ohm)
        has_tap = tapped and index <= min(len(spans), 6) and span.variety % 2 == 0
        lines.append(replace(line, tap=tap(phases[index], span.variety // 2) if has_tap else 1))
    return Feeder(
        id=name,
        bus=bus,
        model="three_phase" if three_phase else "balanced",
        exchange="free" if three_phase and draw(st.booleans()) else "equal",
        base_kv=base_kv,
        substation=nodes[0].id,
        substation_v_pu=pick(draw, (1, 1, 1, 1.02, 0.99, 1.06)),
        nodes=nodes,
        lines=lines,
    )


def feeder_line(
    name: str, ends: Sequence[str], phases: Sequence[str], r: Impedance, x: Impedance
) -> FeederLine:
    named = None if phases in (BALANCED, "abc") else "".join(phases)
    return FeederLine(id=name, from_node=ends[0], to_node=ends[1], phases=named, r_ohm=r, x_ohm=x)


def lateral(upstream: Sequence[str], variety: int) -> Sequence[str]:
    """A line's phases: those upstream or, for two varieties in five, some of them."""
    if variety < 36 or len(upstream) == 1:
        return upstream
    subsets = ("a", "bc", "b", "ac", "c", "ab") if len(upstream) == 3 else tuple(upstream)
    return subsets[variety % len(subsets)]


def impedance(ohms: float, phases: Sequence[str], variety: int) -> Impedance:
    if phases == BALANCED:
        return tidy(ohms)
    # Uncoupled, transposed, or untransposed: only the last tells one pair of phases from another.
    own, mutual = (
        ((1, 1, 1), (0, 0, 0)),
        ((1, 1, 1), (0.4, 0.4, 0.4)),
        ((1, 1.2, 0.9), (0.5, 0.2, 0.3)),
        ((1.1, 0.8, 1), (0.2, 0.4, 0.5)),
    )[variety % 4]
    size = range(len(phases))
    return [[tidy(ohms * (own[p] if p == q else mutual[p + q - 1])) for q in size] for p in size]


def tap(phases: Sequence[str], variety: int) -> PerPhase:
    if phases == BALANCED or variety % 2 == 0:
        return _TAPS[1 + variety % 3]
    taps = {phase: _TAPS[(variety // 2 + index) % 4] for index, phase in enumerate(phases)}
    return {phase: tap for phase, tap in taps.items() if tap != 1}


def _with_aggregators(feeder: Feeder, units: list[Unplaced]) -> Feeder:
    aggregators, tree = [], tree_of(feeder)
    stride = 1 + len(feeder.nodes) // POSITIONS
    for number, unit in enumerate(units, 1):
        # Counted from the far end, where limits matter most.
        node = feeder.nodes[-1 - unit.where * stride % len(feeder.nodes)].id
        aggregators.append(unit.at(f"A{number}", node, tree.phases[node]))
    return replace(feeder, aggregators=aggregators)


def _with_plausible_voltages(feeder: Feeder, quantities: list[float]) -> tuple[Feeder, FeederState]:
    """Shorten the lines tenfold until the voltages are those of a working feeder."""

    def tenth(value: Impedance) -> Impedance:
        if isinstance(value, list):
            return [[tidy(entry / 10) for entry in row] for row in value]
        return tidy(value / 10)

    while True:
        state = sweep(feeder, tree_of(feeder), quantities)
        squared = (u for node in state.squared_voltage.values() for u in node.values())
        if all(_LOWEST_SQUARED < u < _HIGHEST_SQUARED for u in squared):
            return feeder, state
        lines = [
            replace(line, r_ohm=tenth(line.r_ohm), x_ohm=tenth(line.x_ohm)) for line in feeder.lines
        ]
        feeder = replace(feeder, lines=lines)


def with_exchange_met(feeder: Feeder, state: FeederState) -> tuple[Feeder, float]:
    """Under equal exchange, load the substation until every phase draws the same."""
    drawn = {phase: power.real for phase, power in state.inflow[feeder.substation].items()}
    if feeder.model == "balanced" or feeder.exchange == "free":
        return feeder, tidy(-sum(drawn.values()))
    root = next(node for node in feeder.nodes if node.id == feeder.substation)
    most = max(drawn.values())
    load = {phase: tidy(on_phase(root.load_mw, phase) + most - drawn[phase]) for phase in drawn}
    root = replace(root, load_mw={phase: mw for phase, mw in load.items() if mw} or 0)
    nodes = [root if node.id == root.id else node for node in feeder.nodes]
    return replace(feeder, nodes=nodes), tidy(-3 * most)


def _with_limits(
    draw: st.DrawFn, profile: Profile, feeder: Feeder, spans: list[_LineChoices], state: FeederState
) -> Feeder:
    lines = []
    for index, (line, node) in enumerate(zip(feeder.lines, feeder.nodes[1:], strict=True)):
        span, (mw, mvar) = spans[index % len(spans)], state.peak_flow(node.id)
        limit_mw, limit_mvar = limit_above(mw, span.mw_margin), limit_above(mvar, span.mvar_margin)
        lines.append(replace(line, limit_mw=limit_mw, limit_mvar=limit_mvar))

    def band(nodes: list[Node]) -> tuple[float, float]:
        levels = state.voltages(nodes) or [1]
        low, high = -round_up(-min(levels), 3), round_up(max(levels), 3)
        below, above = pick(draw, profile.voltage_margins), pick(draw, profile.voltage_margins)
        return (
            min(0.95, -round_up(-low, 2)) if below is None else tidy(low - below),
            max(1.05, round_up(high, 2)) if above is None else tidy(high + above),
        )

    nodes = list(feeder.nodes)
    v_min_pu, v_max_pu = band(nodes[1:])
    for _ in range(pick(draw, (0, 0, 1, 2))):
        index = -1 - position(draw) % len(nodes)
        low, high = band([nodes[index]])
        # The substation is exempt from the feeder's band, so its own must be whole.
        is_root = nodes[index].id == feeder.substation
        own = "both" if is_root else pick(draw, ("both", "low", "high"))
        limits = {"low": (low, None), "high": (None, high), "both": (low, high)}[own]
        nodes[index] = replace(nodes[index], v_min_pu=limits[0], v_max_pu=limits[1])
    return replace(feeder, v_min_pu=v_min_pu, v_max_pu=v_max_pu, nodes=nodes, lines=lines)
