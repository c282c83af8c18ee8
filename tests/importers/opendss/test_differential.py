"""Generated scripts go through plain OpenDSS and through the importer, and agree or warn."""

import os
from collections import Counter

import pytest

from helpers.matpower_files import noted
from helpers.opendss_scripts import plain_solution, random_script
from isodso.importers import FeederFile, import_case
from isodso.importers.summary import linear_voltages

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
