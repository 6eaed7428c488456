"""The errors that users are meant to read. Anything else that is raised is a bug."""


class LowfiltError(Exception):
    """A problem whose message names the place, the cause and the remedy."""

    exit_status = 3


class InputError(LowfiltError, ValueError):
    """A spec, a table, a result folder or an argument cannot be used as it is."""

    exit_status = 2


class RunError(LowfiltError, RuntimeError):
    """The input was sound but the work could not finish."""
