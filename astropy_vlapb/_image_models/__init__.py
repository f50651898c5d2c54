"""Astropy models of an image's own beam: in angles, in its pixels, and along its spectrum."""
