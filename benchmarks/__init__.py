"""The reference's speed against other tools, as ratios. Run `python -m benchmarks`."""
