"""Offer tables as aggregators."""
