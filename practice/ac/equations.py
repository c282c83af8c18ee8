"""A feeder's dispatch under the AC equations: (9), with phasors in place of the linear flows.

Voltages are in p.u., and currents on 1 MVA a phase, so that V conj(I) is in MW and Mvar. Keys and
signs are those of the reference: a balance reads `injections = load`, and its dual is the price.
"""

import cmath
import math

from isodso.reference.equations import add_offer
from isodso.reference.formats.case import Feeder, as_matrix, on_phase
from isodso.reference.formats.topology import Branch, Tree
from isodso.reference.numerics.keys import Key
from .program import BilinearBuilder, BilinearProgram, Phasor

FLOWS = ("flow_mw", "flow_mvar")
# The `of` in the key of a flow at a line's downstream end. That at its upstream end has none.
DOWNSTREAM = "downstream"
_ANGLE = {"": 0.0, "a": 0.0, "b": -2 * math.pi / 3, "c": 2 * math.pi / 3}

Voltages = dict[tuple[str, str], Phasor]


def ac_program(feeder: Feeder, tree: Tree, soft_limits: bool = False) -> BilinearProgram:
    """The offers' cost in $/h and the feeder's limits, with the export left free.

    With `soft_limits`, a limit may be passed, by variables of the kind "excess".
    """
    model = BilinearBuilder(soft_limits)
    voltage = _add_nodes(model, feeder, tree)
    for branch in tree.branches:
        _add_line(model, feeder, branch, tree, voltage)
    _add_substation(model, feeder, tree)
    for unit in feeder.aggregators:
        quantity = add_offer(model, Key("aggregator", feeder.id, unit.id), unit, unit.sign)
        phases = tree.phases_of(unit)
        share = unit.sign / len(phases)
        for phase in phases:
            place = (feeder.id, unit.node, phase)
            model.add(Key("dlmp", *place), share, quantity)
            model.add(Key("reactive_price", *place), share * unit.tan_phi, quantity)
            if has_equal_exchange(feeder):
                model.add(phase_balance(feeder, phase), share, quantity)
    return model.build_bilinear()


def has_equal_exchange(feeder: Feeder) -> bool:
    """Must the three phases inject the same MW?"""
    return feeder.model == "three_phase" and feeder.exchange == "equal"


def phase_balance(feeder: Feeder, phase: str) -> Key:
    """The equation of equal exchange. Every load on the phase is in it, so its dual is a price."""
    return Key("phase_balance", feeder.id, "", phase)


def _add_nodes(model: BilinearBuilder, feeder: Feeder, tree: Tree) -> Voltages:
    """Balances, and limits on |V|^2, which is in kV^2 as in the reference."""
    voltage = {}
    for node in feeder.nodes:
        is_source = node.id == feeder.substation
        low, high = (None, None) if is_source else feeder.voltage_limits(node)
        lower = -math.inf if low is None else (low * feeder.base_kv) ** 2
        upper = math.inf if high is None else (high * feeder.base_kv) ** 2
        for phase in tree.phases[node.id]:
            place = (feeder.id, node.id, phase)
            flat = cmath.rect(feeder.substation_v_pu, _ANGLE[phase])
            v = voltage[node.id, phase] = model.phasor(Key("phasor", *place), flat, is_source)
            squared = model.limited(Key("voltage", *place), lower, upper, unit=feeder.base_kv**2)
            model.add_power(squared, None, 1, v, v)
            model.equation(Key("dlmp", *place), on_phase(node.load_mw, phase))
            model.equation(Key("reactive_price", *place), on_phase(node.load_mvar, phase))
    return voltage


def _add_line(
    model: BilinearBuilder, feeder: Feeder, branch: Branch, tree: Tree, voltage: Voltages
) -> None:
    """The drop `V_j = tap V_i - z I`, and the power at each end, within the line's limits."""
    line, upstream, downstream = branch
    phases = tree.phases[downstream]
    currents = [model.phasor(Key("current", feeder.id, line.id, phase)) for phase in phases]
    base_ohms = feeder.base_kv**2 / len(tree.phases[feeder.substation])
    r_ohm, x_ohm = as_matrix(line.r_ohm), as_matrix(line.x_ohm)
    most_mw, most_mvar = (math.inf if x is None else x for x in (line.limit_mw, line.limit_mvar))
    for p, phase in enumerate(phases):
        tap, place = on_phase(line.tap, phase, absent=1), (feeder.id, line.id, phase)
        drops = [(complex(r_ohm[p][q], x_ohm[p][q]) / base_ohms, i) for q, i in enumerate(currents)]
        ends = [(1, voltage[downstream, phase]), (-tap, voltage[upstream, phase])]
        model.phasor_equation(Key("drop", *place), [*ends, *drops])

        for node, end, ratio, sign in ((upstream, "", tap, -1), (downstream, DOWNSTREAM, 1, 1)):
            v, at_node = voltage[node, phase], (feeder.id, node, phase)
            balances = Key("dlmp", *at_node), Key("reactive_price", *at_node)
            model.add_power(*balances, sign * ratio, v, currents[p])
            mw = model.limited(Key("flow_mw", *place, end), -most_mw, most_mw)
            mvar = model.limited(Key("flow_mvar", *place, end), -most_mvar, most_mvar)
            model.add_power(mw, mvar, ratio, v, currents[p])


def _add_substation(model: BilinearBuilder, feeder: Feeder, tree: Tree) -> None:
    """The export is what arrives on all phases together. Reactive exchange is free.

    Equal exchange holds before losses, which the substation supplies where they arise.
    """
    exchange, phases = Key("exchange", feeder.id), tree.phases[feeder.substation]
    model.equation(exchange, 0, [(-1, model.variable(Key("export", feeder.id)))])
    for phase in phases:
        place = (feeder.id, feeder.substation, phase)
        share = model.variable(Key("export_mw", *place))
        model.add(exchange, 1, share)
        model.add(Key("dlmp", *place), -1, share)
        model.add(Key("reactive_price", *place), -1, model.variable(Key("export_mvar", *place)))
    if has_equal_exchange(feeder):
        common = model.variable(Key("phase_injection", feeder.id))
        for phase in phases:
            load = math.fsum(on_phase(node.load_mw, phase) for node in feeder.nodes)
            balance = model.limited(phase_balance(feeder, phase), 0, 0, offset=load)
            model.add(balance, -1, common)
