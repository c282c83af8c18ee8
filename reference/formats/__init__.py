"""Cases and outcomes: their types, reading, writing and validation."""
