"""A run record, made ready for its page and for JUnit."""
