"""From failures to small counterexamples, their likely causes and their evidence."""
