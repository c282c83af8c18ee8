"""The conformance kit. The names in `__all__` are public; the submodules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import conform
    from .protocol.reference_adapter import Reference
    from .protocol.server import serve
    from .pytest_support import conformance_tests

__all__ = ["Reference", "conform", "conformance_tests", "serve"]

# The defaults of a run stand here, so that `isodso --help` imports nothing more.
CASES, TIMEOUT, SHRINK_SECONDS = 200, 30.0, 20.0

# Imported on first use, so that `isodso check` and `isodso serve` do not wait for Hypothesis.
_MODULES = {
    "Reference": "protocol.reference_adapter",
    "conform": "api",
    "conformance_tests": "pytest_support",
    "serve": "protocol.server",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
