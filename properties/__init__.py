"""Judging and the claims. The names in `__all__` are public; the submodules are not."""

from isodso.properties.findings import Finding, Judgement
from isodso.properties.judging import judge
from isodso.properties.tolerance import Tolerance

__all__ = ["Finding", "Judgement", "Tolerance", "judge"]
