"""Which cases and requests are put to an implementation."""
