"""A balanced feeder's AC optimal power flow by PYPOWER."""

import numpy as np
import pytest

from isodso.reference.formats.topology import tree_of


def by_pypowers_opf(feeder, price):
    """(export, cost of the offers, {node: D-LMP}) when the export earns `price`.

    Only a dispatchable load keeps its power factor there, so generation is firm and a load takes
    it back. Lines have no limits, since PYPOWER's are not on MW and Mvar apart.
    """
    api = pytest.importorskip("pypower.api")
    number, ohms = {node.id: i for i, node in enumerate(feeder.nodes)}, feeder.base_kv**2
    buses = []
    for node in feeder.nodes:
        is_source = node.id == feeder.substation
        low, high = [feeder.substation_v_pu] * 2 if is_source else feeder.voltage_limits(node)
        load = [node.load_mw, node.load_mvar]
        buses.append(
            [number[node.id], 3 if is_source else 1, *load, 0, 0, 1, 1, 0, 1, 1, high, low]
        )
    branches = [
        [
            *(number[a], number[b], e.r_ohm / ohms, e.x_ohm / ohms),
            *(0, 1e3, 0, 0, 1 / e.tap, 0, 1, -360, 360),
        ]
        for e, a, b in tree_of(feeder).branches
    ]
    source = [number[feeder.substation], 0, 0, 100, -100, feeder.substation_v_pu, 1, 1, 100, -100]
    units, prices, fixed_cost = [source], [price], 0
    for unit in feeder.aggregators:
        is_made, bus = unit.kind == "generation", buses[number[unit.node]]
        firm = unit.min_mw + sum(block.mw for block in unit.blocks) if is_made else -unit.min_mw
        bus[2] -= firm
        bus[3] -= firm * unit.tan_phi
        fixed_cost += unit.min_cost + is_made * sum(b.mw * b.price for b in unit.blocks)
        for block in unit.blocks:
            mvar = sorted((0, -block.mw * unit.tan_phi), reverse=True)
            units.append([bus[0], 0, 0, *mvar, 1, 1, 1, 0, -block.mw])
            prices.append(block.price)
    tables = {
        "bus": buses,
        "branch": branches,
        "gen": [[*unit, *[0] * 11] for unit in units],
        "gencost": [[2, 0, 0, 2, one, 0] for one in prices],
    }
    case = {name: np.array(rows, float) for name, rows in tables.items()}
    tolerances = {f"PDIPM_{name}TOL": 1e-9 for name in ("FEAS", "GRAD", "COMP", "COST")}
    options = api.ppoption(VERBOSE=0, OUT_ALL=0, **tolerances)
    solved = api.runopf(case | {"version": "2", "baseMVA": 1.0}, options)
    assert solved["success"]
    made = solved["gen"][:, 1]
    dlmp = dict(zip(number, solved["bus"][:, 13], strict=True))
    return -made[0], fixed_cost + made[1:] @ prices[1:], dlmp
