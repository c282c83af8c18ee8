"""The one judge of answers, with every tolerance in it."""
