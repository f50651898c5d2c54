"""Joining overlapping pointings."""
