"""Testing the tests: `python -m faults` injects faults into the reference, one at a time."""
