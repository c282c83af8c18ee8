"""The released path to the names of `isodso.practice`."""

from isodso.practice import (
    BidFormat,
    FittedBid,
    ac_power_flow,
    coordinate_on_bids,
    fit_bid,
    with_ac,
)

__all__ = ["BidFormat", "FittedBid", "ac_power_flow", "coordinate_on_bids", "fit_bid", "with_ac"]
