"""A feeder under the full AC equations."""
