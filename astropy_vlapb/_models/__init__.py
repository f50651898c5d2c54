"""The beams: formulae on plain numbers, and the astropy models around them."""
