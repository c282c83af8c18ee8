"""The market written a second time, in cvxpy, sharing no builder with the reference."""
