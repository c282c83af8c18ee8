"""Checking the claims on many markets: plan, shards, workers, tally, witnesses, record."""
