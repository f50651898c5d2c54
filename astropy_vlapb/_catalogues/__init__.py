"""Correcting tables of sources."""
