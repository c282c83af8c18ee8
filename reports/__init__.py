"""A run record or a market as one HTML page, and a run as JUnit XML. Nothing here solves."""

from .pages import write_market_report, write_report
from .runs.junit import write_junit

__all__ = ["write_junit", "write_market_report", "write_report"]
