"""The commands on tables of measurements: track and simulate."""

import click


@click.command()
def track() -> None:
    """Filter recorded measurements."""


@click.command()
def simulate() -> None:
    """Write one path with its measurements, in the form that track reads."""
