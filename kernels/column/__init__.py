"""Richards' equation in one vertical column, in metres and days. Fluxes are positive downward."""
