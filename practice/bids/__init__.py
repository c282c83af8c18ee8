"""Fitting a bid curve to an ISO's format, and clearing a market on such bids."""
