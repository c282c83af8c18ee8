"""Beyond the paper: bids that fit an ISO's format, the AC power flow, and secure bids.

The names in `__all__` are public; the submodules are not.
"""

from .ac.power_flow import ac_power_flow, with_ac
from .ac.secure_market import coordinate_securely
from .bids.bid_format import BidFormat
from .bids.bidding import coordinate_on_bids
from .bids.fitting import FittedBid, fit_bid

__all__ = [
    "BidFormat",
    "FittedBid",
    "ac_power_flow",
    "coordinate_on_bids",
    "coordinate_securely",
    "fit_bid",
    "with_ac",
]
