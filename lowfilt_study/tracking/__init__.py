"""Filtering recorded measurements."""
