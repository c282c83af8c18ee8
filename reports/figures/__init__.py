"""The diagrams, charts and tables of a market."""
