"""Slopes, verdicts, predictions and diagnostics."""
