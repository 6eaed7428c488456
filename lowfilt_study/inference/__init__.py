"""Numbers with standard errors, from independent paths."""
