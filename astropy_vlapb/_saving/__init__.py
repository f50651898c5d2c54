"""Saving beams in ASDF files."""
