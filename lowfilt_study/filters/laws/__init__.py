"""Conditional laws carried as weighted points, one path at a time.

This code compiles once for all models: it reaches the model only through the traced programs of
`point_programs`, which it calls by address.
"""
