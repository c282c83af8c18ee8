"""Exact certificates. The names in `__all__` are public; the submodules are not."""

from .certificates import CannotCertify, NotRefuted, certified_outcome, certify

__all__ = ["CannotCertify", "NotRefuted", "certified_outcome", "certify"]
