"""One fault in a fresh process: patch the module as it is imported, then run the campaign."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from itertools import count
from types import CodeType
from typing import NamedTuple

from faults.catalogue import Fault


class Catch(NamedTuple):
    """`checks` is empty if the fault was missed in all of the `markets`."""

    checks: list[str]
    markets: int


class _PatchingLoader(SourceFileLoader):
    fault: Fault

    def get_code(self, fullname: str) -> CodeType:
        source, fault = self.get_source(fullname) or "", self.fault
        if (found := source.count(fault.right)) != 1:
            raise ValueError(f"{fault.name}: {fault.right!r} is {found} times in {self.path}")
        return compile(source.replace(fault.right, fault.wrong), self.path, "exec")


class _PatchingFinder:
    def __init__(self, fault: Fault) -> None:
        self._fault = fault

    def find_spec(
        self, name: str, path: Sequence[str] | None, _: object = None
    ) -> ModuleSpec | None:
        if name != f"isodso.{self._fault.module}":
            return None
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = loader = _PatchingLoader(name, spec.origin)
            loader.fault = self._fault
        return spec


def hunt(fault: Fault | None, seed: int, most: int) -> Catch:
    """Generated markets alone, sampled as in a default run. Undecided is not a catch."""
    if "isodso.reference" in sys.modules:
        raise RuntimeError("the reference is imported already, so it cannot be patched")
    if fault:
        sys.meta_path.insert(0, _PatchingFinder(fault))
    from isodso.properties.campaign.plan import make_plan
    from isodso.properties.campaign.shards import drawn_for
    from isodso.properties.campaign.trial import Stopwatch, try_case
    from isodso.properties.claims import CLAIMS

    plan, seen = make_plan(count=most, seed=seed), set()
    for case in (case for shard in count() for case in drawn_for(plan, shard)):
        trial = try_case(
            plan, case, "generated", Stopwatch(), simplest_shown=dict.fromkeys(CLAIMS, (0, 0))
        )
        seen.add(trial.fingerprint)
        checks = [
            name
            for name, result in trial.results.items()
            if result.verdict == "refuted" and CLAIMS[name].expected == "holds"
        ]
        if checks or len(seen) == most:
            break
    return Catch(checks, len(seen))
