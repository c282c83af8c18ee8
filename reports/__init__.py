"""A run record or a market as one HTML page, and a run as JUnit XML. Nothing here solves."""

from .junit import write_junit
from .pages import write_market_report, write_report

__all__ = ["write_junit", "write_market_report", "write_report"]
