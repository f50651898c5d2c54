"""Refitting the beam to measurements."""
