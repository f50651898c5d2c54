"""True fluxes with their errors, from a fit or from a sum over a region."""
