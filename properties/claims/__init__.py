"""The claims. The names in `__all__` are public; the submodules are not."""

from collections.abc import Mapping
from importlib import import_module
from pkgutil import iter_modules
from types import MappingProxyType

from isodso.reference import Case, InputError
from ..judging.findings import Judgement
from ..study import Study
from .registry import REGISTRY, Claim, claim

__all__ = ["CLAIMS", "Study", "check_claim", "claim"]

CLAIMS: Mapping[str, Claim] = MappingProxyType(REGISTRY)

# Importing a module registers its claims. Reports list these first, and then any other module's.
_FIRST = "theorems misstatements prices money invariance cross_checks tables practice secure days"
for _name in (*_FIRST.split(), *sorted(module.name for module in iter_modules(__path__))):
    import_module(f".{_name}", __name__)


def check_claim(claim: str, case: Case) -> Judgement | None:
    """Test the claim with the id `claim` on `case`. Returns None if it says nothing about it.

    Raises `InputError` for an unknown id or a bad case, and `SolverError` if it is undecided.
    """
    if claim not in CLAIMS:
        raise InputError(f"unknown claim {claim!r}; choose from {', '.join(CLAIMS)}")
    study = Study(case)
    return CLAIMS[claim].test(study) if CLAIMS[claim].concerns(study.fingerprint) else None
