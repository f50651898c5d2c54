"""Arithmetic on pixels, and running it over arrays, dask chunks and files."""
