"""Solving: the standard form, HiGHS, quadratic costs, optimal sets, conflicts and the sweep."""
