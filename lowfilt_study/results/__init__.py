"""The result folder, written and read. Nothing here imports SymPy or Numba."""
