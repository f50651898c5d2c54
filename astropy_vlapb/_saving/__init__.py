"""Saving beams in ASDF files."""

URI = "asdf://astropy-vlapb"
