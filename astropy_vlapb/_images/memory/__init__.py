"""Adapters for images that are held in memory, in astropy's or spectral-cube's classes."""
