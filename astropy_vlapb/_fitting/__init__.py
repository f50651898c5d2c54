"""Refitting the beam to measurements. ``fit`` has `fit_beam`, and ``reading`` `read_samples`."""
