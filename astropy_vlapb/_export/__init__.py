"""Handing a beam to CASA or AIPS. ``core`` has `export_beam`."""
