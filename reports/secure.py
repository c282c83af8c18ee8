"""What the terminal and the page say of a market that cleared on secure bids."""

from collections.abc import Callable

from isodso.reference.formats.outcome import Bidding


def is_secure(bidding: Bidding) -> bool:
    """Were the bids traced under the AC equations?"""
    return any(feeder.secure for feeder in bidding.feeders.values())


def cost_of_security(bidding: Bidding, figure: Callable[[float], str]) -> str:
    """Two sentences, with $/h written by `figure`."""
    checked = "The ISO cleared secure bids, each point of which was checked by an AC power flow."
    if (extra := bidding.extra_cost) is None:
        return f"{checked} The lossless market does not clear, so there is no cost to compare."
    amount = figure(abs(extra))
    if extra < 0 and amount != figure(0):
        return (
            f"{checked} With its losses, the market costs {amount} $/h less than the lossless one."
        )
    is_fitted = any(
        one.secure and one.secure.curve != one.curve for one in bidding.feeders.values()
    )
    subject = "Security and the bids' format cost" if is_fitted else "Security costs"
    return f"{checked} {subject} {amount} $/h over the lossless market, losses included."
