"""The claims. The names in `__all__` are public; the submodules are not."""

from collections.abc import Mapping
from types import MappingProxyType

# Importing a module registers its claims, in the order in which reports list them.
from . import (  # noqa: F401  # isort: skip
    theorems,
    misstatements,
    prices,
    money,
    invariance,
    cross_checks,
    tables,
    practice,
    secure,
)
from isodso.reference import Case, InputError
from ..judging.findings import Judgement
from ..study import Study
from .registry import REGISTRY, Claim

__all__ = ["CLAIMS", "check_claim"]

CLAIMS: Mapping[str, Claim] = MappingProxyType(REGISTRY)


def check_claim(claim: str, case: Case) -> Judgement | None:
    """Test the claim with the id `claim` on `case`. Returns None if it says nothing about it.

    Raises `InputError` for an unknown id or a bad case, and `SolverError` if it is undecided.
    """
    if claim not in CLAIMS:
        raise InputError(f"unknown claim {claim!r}; choose from {', '.join(CLAIMS)}")
    study = Study(case)
    return CLAIMS[claim].test(study) if CLAIMS[claim].concerns(study.fingerprint) else None
