"""The model: its formulas, its steps in discrete time, and the simulated signal."""
