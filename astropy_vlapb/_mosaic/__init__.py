"""Joining overlapping pointings. ``core`` has the public functions, and ``combiner`` the sum."""
