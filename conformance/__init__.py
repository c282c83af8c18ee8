"""The conformance kit. The names in `__all__` are public; the submodules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from isodso.conformance.api import conform
    from isodso.conformance.pytest_support import conformance_tests
    from isodso.conformance.reference_adapter import Reference
    from isodso.conformance.server import serve

__all__ = ["Reference", "conform", "conformance_tests", "serve"]

# Imported on first use, so that `isodso check` and `isodso serve` do not wait for Hypothesis.
_MODULES = {
    "Reference": "reference_adapter",
    "conform": "api",
    "conformance_tests": "pytest_support",
    "serve": "server",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
