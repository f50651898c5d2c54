"""Measuring the sources that several pointings see, and fitting a beam to them."""
