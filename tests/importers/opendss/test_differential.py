"""Generated scripts go through plain OpenDSS and through the importer, and agree or warn."""

import os
import re
from collections import Counter
from random import Random

import pytest
from msgspec.structs import replace

from helpers.matpower_files import noted
from helpers.opendss_dispatch import plain_dispatch
from helpers.opendss_scripts import plain_solution, random_script
from isodso.importers import FeederFile, import_case
from isodso.importers.held_voltages import cautions
from isodso.importers.opendss.dispatch import dispatched
from isodso.importers.opendss.feeder import read_feeder
from isodso.importers.summary import linear_voltages
from isodso.importers.voltages import largest_error
from isodso.practice.ac.power_flow import ac_power_flow, voltage_range
from isodso.reference import Aggregator, Block
from isodso.reference.formats.topology import tree_of

pytestmark = pytest.mark.data

SCRIPTS = int(os.environ.get("ISODSO_DSS_SCRIPTS", "60"))
STUDY, LOAD, VOLTAGE = "mode=direct is not run", "but OpenDSS solves", "p.u. from OpenDSS's"


def compared(path):
    """The kinds of difference that were warned of. Any other difference fails."""
    plain = plain_solution(path)
    case, summary = import_case(None, [FeederFile(path)])
    (ours,), warnings = summary.feeders, summary.warnings
    if noted(warnings, STUDY):
        return [STUDY]

    # Whatever the model makes of it, the circuit that was solved is the script's.
    assert ours.opendss.load_mw == pytest.approx(plain.net_mw, abs=2e-5)
    span = min(plain.nodes.values()), max(plain.nodes.values())
    assert ours.opendss.voltage_range_pu == pytest.approx(span, abs=2e-5)

    gap = abs(ours.load_mw - plain.net_mw)
    assert noted(warnings, LOAD) == (gap > 0.01 * plain.gross_mw)
    if not noted(ours.left_out, "dependence on voltage") and not noted(ours.left_out, "far from"):
        assert gap < 1e-4
    script = path.read_text()
    if "model=" not in script and script.count("vminpu") >= script.count("New Load."):
        assert gap < 1e-4

    linear = linear_voltages(case.feeders[0])
    errors = []
    for (bus, node), pu in [*plain.nodes.items(), *plain.wye_loads]:
        phases = [phase for phase in "abc" if (bus, phase) in linear]
        errors.append(abs(linear[bus, phases[0] if len(phases) == 1 else "abc"[node - 1]] - pu))
    assert max(errors) < ours.ac_voltage_error_pu + 2e-5
    assert max(errors) < 0.015 or noted(warnings, VOLTAGE)
    return [kind for kind in (LOAD, VOLTAGE) if noted(warnings, kind)] or ["agree"]


@pytest.mark.usefixtures("engine_here")
def test_an_import_agrees_with_plain_opendss_or_says_what_differs(tmp_path):
    results, path = Counter(), tmp_path / "script.dss"
    for seed in range(SCRIPTS):
        path.write_text(random_script(seed))
        try:
            results.update(compared(path))
        except Exception as error:
            error.add_note(f"seed {seed}:\n{path.read_text()}")
            raise
    print(dict(results))
    # An importer that warned of everything would pass the rest.
    assert results["agree"] > SCRIPTS / 2


def with_offers(read, random):
    """Up to three units on the primary or on a centre tap, of which most export."""
    phases = tree_of(read.feeder).phases
    sites = [node for node in phases if re.fullmatch(r"b\d+h?", node)]
    units = []
    for index, node in enumerate(random.sample(sites, min(3, len(sites)))):
        own = "".join(sorted(random.sample(phases[node], random.randint(1, len(phases[node])))))
        small = any(line.id == f"transformer.{node.rstrip('h')}" for line in read.feeder.lines)
        units.append(
            Aggregator(
                id=f"u{index}",
                node=node,
                phases=own,
                kind=random.choice(["generation"] * 3 + ["demand"]),
                tan_phi=random.choice([0, 0.3, -0.3]),
                blocks=[Block(mw=0.02 if small else random.choice([0.01, 0.2, 0.6]), price=5)],
            )
        )
    return read._replace(feeder=replace(read.feeder, aggregators=units))


def compared_at_full_output(path, random):
    read = with_offers(read_feeder(path, "f", "1"), random)
    feeder, warnings = read.feeder, cautions(read)
    quantities = {unit.id: unit.blocks[0].mw for unit in feeder.aggregators}
    plain, flow = plain_dispatch(path, feeder, quantities), dispatched(path, feeder, quantities)
    assert flow.mw == pytest.approx(plain.export_mw, abs=2e-5)
    assert flow.voltage_range_pu == pytest.approx(plain.span, abs=2e-5)
    assert not noted(flow.warnings, "not the script's")

    kinds = ["export"] * (flow.mw > 0)
    if plain.taps_moved:
        assert noted(warnings, "regulator")
        kinds.append("taps move")
    if plain.source_moved_pu > 0.004:
        assert noted(warnings, "source is weak")
        kinds.append("source moves")
    if not warnings and not read.warnings and not noted(read.left_out, "neutral to ground"):
        ours = ac_power_flow(feeder, quantities)
        assert ours.mw == pytest.approx(flow.mw, abs=0.02)
        # The offers add little to the error that the import reports at the firm loads.
        error, _ = largest_error(linear_voltages(feeder), read.ac.voltages)
        assert voltage_range(ours) == pytest.approx(plain.span, abs=error + 0.004)
        kinds.append("agree")
    return kinds


@pytest.mark.usefixtures("engine_here")
def test_a_dispatch_agrees_with_plain_opendss_and_what_it_moves_was_warned_of(tmp_path):
    results, path = Counter(), tmp_path / "script.dss"
    for seed in range(SCRIPTS):
        random = Random(seed)
        mva = random.choice([2000, 2000, 60])
        script = random_script(seed).replace(
            "MVAsc3=2000 MVAsc1=2000", f"MVAsc3={mva} MVAsc1={mva}"
        )
        if re.search(
            "mode=(?!snap)|loadmodel", script
        ):  # A plain second solve would move the clock.
            continue
        path.write_text(script)
        try:
            results.update(compared_at_full_output(path, random))
        except Exception as error:
            error.add_note(f"seed {seed}:\n{script}")
            raise
    print(dict(results))
    assert min(results[kind] for kind in ("export", "taps move", "source moves", "agree")) >= 2
