"""Solving: the standard form, HiGHS, quadratic costs, optimal sets and conflicts."""
