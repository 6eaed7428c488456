"""Connect to a Dask scheduler, with plain messages in place of Dask's logs and tracebacks."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client
from distributed.versions import VersionMismatchWarning

from lowfilt_study.errors import RunError
from lowfilt_study.fanout.address import check_address
from lowfilt_study.fanout.releases import Releases

# Ample on a local network, and short enough to wait for after a mistyped address.
CONNECT_SECONDS = 5
CLOSE_SECONDS = 0.5
NOISY_LIBRARIES = ("distributed", "tornado", "asyncio")


@contextmanager
def connected(address: str, releases: Releases) -> Iterator[Client]:
    """A client of the scheduler at `address`. Leaving cancels whatever it has submitted."""
    check_address(address)
    # `releases` says the same in one line, and also of workers that join later.
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)

    class CheckedClient(Client):
        def start(self, **options: Any) -> None:
            try:
                super().start(**options)
            except OSError:
                raise
            except Exception:
                # Something answered, and another release of Dask can still say which it is.
                _compare_scheduler(self, address, releases)
                _close(self)
                raise
            _compare_scheduler(self, address, releases)

    with _logs_silenced():
        try:
            client = CheckedClient(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # whatever else listens at that port can cause any error
            cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
            raise RunError(
                f"Cannot reach a Dask scheduler at {address} ({cause}). Check the address that "
                "`dask scheduler` printed, or leave out --scheduler to run on this machine."
            ) from error
        try:
            yield client
        finally:
            _close(client)


def _compare_scheduler(client: Client, address: str, releases: Releases) -> None:
    with suppress(Exception):  # the answer only improves a message
        versions = client.sync(client.scheduler.versions, callback_timeout=CONNECT_SECONDS)
        releases.compare(f"The Dask scheduler at {address}", versions)


def _close(client: Client) -> None:
    # A frozen scheduler never acknowledges the goodbye.
    with suppress(OSError):
        client.close(timeout=CLOSE_SECONDS)


@contextmanager
def _logs_silenced() -> Iterator[None]:
    # Dask gives several of its loggers levels of their own, so their parents' are not enough.
    known = [*NOISY_LIBRARIES, *logging.root.manager.loggerDict]
    loggers = [logging.getLogger(name) for name in known if name.split(".")[0] in NOISY_LIBRARIES]
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
