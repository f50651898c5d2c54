"""Applying a beam to images, cubes, files and catalogues."""
