"""Fields on a grid, from their harmonic coefficients."""
