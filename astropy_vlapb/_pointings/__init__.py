"""A pointing as planes of uncorrected brightness: its noise, resolution and resampling."""
