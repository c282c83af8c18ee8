"""Beyond the paper: bids that fit an ISO's format, and the AC power flow of a dispatch.

The names in `__all__` are public; the submodules are not.
"""

from .ac import ac_power_flow, with_ac
from .bid_format import BidFormat
from .bidding import coordinate_on_bids
from .fitting import FittedBid, fit_bid

__all__ = ["BidFormat", "FittedBid", "ac_power_flow", "coordinate_on_bids", "fit_bid", "with_ac"]
