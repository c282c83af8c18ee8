"""The strategies, from one offer up to a whole market."""
