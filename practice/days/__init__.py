"""A day: intervals that are ordinary markets, and the batteries that link them."""
