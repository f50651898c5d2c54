"""Summing overlapping pointings. ``core`` has the public functions, and ``sums`` the formula."""
