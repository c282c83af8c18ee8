"""A run, a market or a day as a page, results as tables, and JUnit XML. Nothing here solves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .day import day_tables, write_day_tables
    from .export import tables, write_tables
    from .pages import write_day_report, write_market_report, write_report
    from .runs.junit import write_junit

__all__ = [
    "day_tables",
    "tables",
    "write_day_report",
    "write_day_tables",
    "write_junit",
    "write_market_report",
    "write_report",
    "write_tables",
]

_MODULES = {
    **dict.fromkeys(("tables", "write_tables"), "export"),
    **dict.fromkeys(("write_day_report", "write_market_report", "write_report"), "pages"),
    **dict.fromkeys(("day_tables", "write_day_tables"), "day"),
    "write_junit": "runs.junit",
}


def __getattr__(name: str) -> Any:
    """Import on first use, since the terminal needs the rows and not the templates."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
