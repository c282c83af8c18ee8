"""MATPOWER files as grids and as balanced feeders."""
