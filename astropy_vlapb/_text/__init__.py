"""What people type and spreadsheets save: units, angles, positions and tables."""
