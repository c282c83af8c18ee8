"""A feeder as the stations and links of a one-line diagram, below those of its grid."""

from collections.abc import Mapping, Sequence
from typing import Final

from isodso.reference import FeederLine
from isodso.reference.formats.case import PerPhase, by_phase, total
from isodso.reference.formats.text import counted, interval
from ..market import FeederState
from ..wording import NOISE, excess_of, figure, limit_name, phased
from .grid_diagram import export_label
from .labels import direction, net_in_words, other_value, participants
from .ladder import Attachment, Label, Ladder, Link, Station, lay_out
from .outline import Outline


def feeder_diagram(
    state: FeederState, outline: Outline, above: Sequence[Station], links: Sequence[Link] = ()
) -> Ladder:
    """The feeder hangs from the last station of `above`."""
    feeder, market = state.feeder, state.market
    model = f"three-phase, {feeder.exchange} exchange" if feeder.model != "balanced" else "balanced"
    zone = f"Feeder: {model}, {figure(feeder.base_kv)} kV"
    # Nobody checks an outline by hand, so it leaves impedances and reactive power to the tables.
    whole = not outline.folded
    position = {node: len(above) + index for index, node in enumerate(outline.order)}
    stations = [
        Station(zone, _node_label(state, node, whole), _attachments(state, node, outline))
        for node in outline.order
    ]
    inflow = direction(-state.result.mw) if state.result else 0
    tie = Link(len(above) - 1, len(above), export_label(market, feeder.id), inflow, "tie")
    lines = [
        _link(state, node, upstream, position, whole) for node, upstream in outline.parent.items()
    ]
    return lay_out([*above, *stations], [*links, tie, *lines])


def _voltage_limits(low: float | None, high: float | None) -> str:
    if low is None and high is None:
        return "no voltage limits"
    return f"limits {interval((low, high), 4)} p.u."


def _node_label(state: FeederState, node: str, whole: bool) -> Label:
    feeder, market, keys = state.feeder, state.market, state.price_keys(node)
    is_substation = node == feeder.substation
    notes = []
    if is_substation:
        notes.append(f"voltage held at {figure(feeder.substation_v_pu)} p.u.")
        if len(feeder.nodes) > 1:
            notes.append(_voltage_limits(feeder.v_min_pu, feeder.v_max_pu) + " beyond")
    else:
        if state.detail:
            notes.append(f"voltage {phased(state.detail.voltage_pu[node])} p.u.")
        limits = feeder.voltage_limits(state.nodes[node])
        if state.node_limits[node] or limits != (feeder.v_min_pu, feeder.v_max_pu):
            notes.append(_voltage_limits(*limits))
    has_reactive = whole and (
        any(unit.tan_phi for unit in state.units[node]) or _is_nonzero(state.nodes[node].load_mvar)
    )
    if has_reactive and state.detail and _is_nonzero(price := state.detail.reactive_price[node]):
        notes.append(f"reactive price {phased(price)} $/Mvarh")
    return Label(
        "Substation" if is_substation else "Node",
        node,
        f"D-LMP {phased(state.result.dlmp[node])} $/MWh" if state.result else "",
        notes,
        [limit_name(limit) for limit in state.node_limits[node]],
        other_value(market, keys, "$/MWh"),
        any(map(market.at_issue, keys)),
        _broken(state, node, "v_"),
    )


def _broken(state: FeederState, node: str, kind: str) -> list[str]:
    here = (one for one in state.broken.get(node, []) if one.kind.startswith(kind))
    return [f"{limit_name(one)}, by {excess_of(one)}" for one in here]


def _attachments(state: FeederState, node: str, outline: Outline) -> list[Attachment]:
    market, here = state.market, state.nodes[node]
    attached = participants(market, [(state.unit_key(unit), unit) for unit in state.units[node]])
    loads = [
        f"{phased(load)} {unit}"
        for load, unit in ((here.load_mw, "MW"), (here.load_mvar, "Mvar"))
        if _is_nonzero(load)
    ]
    if hidden := outline.folded.get(node):
        # With their net load here, the flows that are drawn still balance at every bar.
        units = [unit for name in hidden for unit in state.units[name]]
        supply = sum(unit.sign * market.values.get(state.unit_key(unit), 0) for unit in units)
        net = supply - sum(total(state.nodes[name].load_mw) for name in (node, *hidden))
        inside = f" with {counted(len(units), 'aggregator')}" if units else ""
        notes = [f"here and at {counted(len(hidden), 'node')} not drawn{inside}"]
        attached.append(Attachment("rest", Label("", value=net_in_words(net), notes=notes)))
    elif loads:
        attached.append(Attachment("load", Label("Load", value="; ".join(loads))))
    return attached


def _link(
    state: FeederState, node: str, drawn_upstream: str, position: Mapping[str, int], whole: bool
) -> Link:
    line, upstream, _ = state.feeding[node]
    length = state.depth[node] - state.depth[drawn_upstream]
    notes = [f"the last of {length} in series"] if length > 1 else []
    value, flow = "", 0
    if state.detail:
        mw, mvar = state.detail.flow_mw[line.id], state.detail.flow_mvar[line.id]
        downwards = 1 if line.from_node == upstream else -1
        flow = direction(downwards * total(mw))
        # Every figure is in the arrow's direction, or downwards where there is no arrow.
        sign = downwards * (flow or 1)
        value = f"{phased(_times(sign, mw))} MW"
        if _is_nonzero(mvar) and (whole or line.limit_mvar is not None):
            notes.append(f"{phased(_times(sign, mvar))} Mvar")
    phases = "".join(state.tree.phases[node])
    if phases and not state.detail:
        notes.append(f"phase{'s' * (len(phases) > 1)} {phases}")
    limits = [limit_name(limit) for limit in state.line_limits[line.id]]
    notes += _line_data(line, whole)
    label = Label("Line", line.id, value, notes, limits, broken=_broken(state, node, "limit_"))
    kind: Final = "path" if length > 1 else "line"
    return Link(position[drawn_upstream], position[node], label, flow, kind, len(phases))


def _line_data(line: FeederLine, whole: bool) -> list[str]:
    notes = [
        f"limit {figure(limit)} {unit}"
        for limit, unit in ((line.limit_mw, "MW"), (line.limit_mvar, "Mvar"))
        if limit is not None
    ]
    r, x = line.r_ohm, line.x_ohm
    if whole and not isinstance(r, list) and not isinstance(x, list) and (r or x):
        notes.append(f"r {figure(r)}, x {figure(x)} Ω")
    if any(tap != 1 for tap in by_phase(line.tap).values()):
        notes.append(f"tap {phased(line.tap)}")
    return notes


def _times(sign: int, value: PerPhase) -> PerPhase:
    return {p: sign * v for p, v in value.items()} if isinstance(value, dict) else sign * value


def _is_nonzero(value: PerPhase) -> bool:
    return any(abs(part) > NOISE for part in by_phase(value).values())
