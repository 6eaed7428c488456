"""Slopes and verdicts, from the results alone."""
