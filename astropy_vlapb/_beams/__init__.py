"""The beams: their formulae, the astropy models around them, and saving and exporting those."""
