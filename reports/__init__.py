"""A run record or a market as one HTML page, and a run as JUnit XML. Nothing here solves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .pages import write_market_report, write_report
    from .runs.junit import write_junit

__all__ = ["write_junit", "write_market_report", "write_report"]


def __getattr__(name: str) -> Any:
    """Import on first use, since the terminal needs the rows and not the templates."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".runs.junit" if "junit" in name else ".pages", __name__), name)
