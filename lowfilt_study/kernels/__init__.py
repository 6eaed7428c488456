"""Matrix algebra written once, traced into straight-line code and compiled by Numba."""
