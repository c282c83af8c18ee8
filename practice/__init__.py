"""Beyond the paper: bids that fit an ISO's format, the AC power flow, secure bids, and days.

The names in `__all__` are public; the submodules are not.
"""

from .ac.power_flow import ac_power_flow, with_ac
from .ac.secure_market import coordinate_securely
from .bids.bid_format import BidFormat
from .bids.bidding import coordinate_on_bids
from .bids.fitting import FittedBid, fit_bid
from .days.clearing import coordinate_day, solve_ideal_day
from .days.day import Battery, Day, DayInterval, DayOutcome, load_day, save_day, scheduled_cases

__all__ = [
    "Battery",
    "BidFormat",
    "Day",
    "DayInterval",
    "DayOutcome",
    "FittedBid",
    "ac_power_flow",
    "coordinate_day",
    "coordinate_on_bids",
    "coordinate_securely",
    "fit_bid",
    "load_day",
    "save_day",
    "scheduled_cases",
    "solve_ideal_day",
    "with_ac",
]
