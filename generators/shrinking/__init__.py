"""Making a failing market smaller by its structure."""
