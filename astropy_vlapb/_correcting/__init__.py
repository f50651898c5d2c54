"""Deciding on one pointing's beam, and applying it. Start at ``correct``."""
