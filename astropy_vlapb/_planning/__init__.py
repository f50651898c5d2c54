"""Deciding which beam applies to an image, and what its header is to say afterwards."""
