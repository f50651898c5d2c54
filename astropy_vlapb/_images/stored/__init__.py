"""Readers of images on disk: FITS files, which may be compressed, and CASA folders."""
