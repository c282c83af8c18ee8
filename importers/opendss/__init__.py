"""OpenDSS scripts as three-phase feeders."""
