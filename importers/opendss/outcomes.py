"""`solve --opendss`: which script is which feeder's, and an outcome with OpenDSS's flows."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from isodso.reference.formats.case import Case
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import naming, read_bytes
from isodso.reference.formats.outcome import Outcome
from ..reading import listed
from .dispatch import dispatched


def scripts_by_feeder(case: Case, settings: Sequence[str]) -> dict[str, Path]:
    """From `ID=SCRIPT`, or `SCRIPT` alone for the only three-phase feeder or the one of its stem.

    Raises `InputError` if a script cannot be read, or does not fit one feeder of its own.
    """
    ids = [feeder.id for feeder in case.feeders if feeder.model == "three_phase"]
    scripts: dict[str, Path] = {}
    for setting in settings:
        named = [each for each in ids if setting.startswith(f"{each}=")]
        if named and not os.path.lexists(setting):
            name = max(named, key=len)
            path = Path(os.path.expanduser(setting[len(name) + 1 :]))  # noqa: PTH111
        else:
            path = Path(setting)
            name = ids[0] if len(ids) == 1 else path.stem
            if name not in ids or ("=" in setting and not os.path.lexists(setting)):
                raise InputError(
                    f"--opendss {setting}: give a three-phase feeder's id and its script, as in "
                    f"ID=Master.dss; the case has {listed(ids) or 'no such feeder'}"
                )
        if name in scripts:
            raise InputError(f"--opendss {setting}: feeder {name!r} has a script already")
        with naming(path):
            read_bytes(path)
        scripts[name] = path
    return scripts


def with_opendss(case: Case, outcome: Outcome, scripts: Mapping[str, Path]) -> Outcome:
    """The outcome with OpenDSS's flow, as `detail.opendss`, for each feeder id that has a script.

    An infeasible outcome is returned as it is. Raises `InputError` as `dispatched` does.
    """
    results = dict(outcome.feeders)
    for feeder in case.feeders:
        if feeder.id in scripts and (result := results.get(feeder.id)) and result.detail:
            quantities = {name: award.mw for name, award in result.aggregators.items()}
            flow = dispatched(scripts[feeder.id], feeder, quantities)
            results[feeder.id] = replace(result, detail=replace(result.detail, opendss=flow))
    return replace(outcome, feeders=results)
