"""Judging and the claims. The names in `__all__` are public; the submodules are not."""

from .judging.answers import judge
from .judging.findings import Finding, Judgement
from .judging.tolerance import Tolerance

__all__ = ["Finding", "Judgement", "Tolerance", "judge"]
