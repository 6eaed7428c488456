"""The public functions and classes, which the package exports and the commands call."""
