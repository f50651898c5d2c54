"""Measuring the sources that several pointings see."""
