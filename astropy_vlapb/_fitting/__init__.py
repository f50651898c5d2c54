"""Refitting the beam to measurements.

Start at ``fit``, which has `fit_beam`, and ``reading``, which has `read_samples`.
"""
