"""Correcting tables of sources. ``core`` has `correct_catalogue`."""
