"""How a run tells its user what it is doing."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

# Smooth to the eye on a terminal, and a few lines a minute in a log.
_REDRAW_SECONDS, _LOG_SECONDS = 0.25, 10.0


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 3e5 else f"{seconds / 86400:.2g} days"


class Progress:
    """A bar with the time left on a terminal, plain lines in a log, nothing without a stream."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream
        self._is_terminal = (
            stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"
        )
        self._lock = threading.Lock()

    def say(self, message: str, end: str = "\n") -> None:
        if self._stream:
            # A log that closes or fills up is no reason to stop the work.
            with self._lock, contextlib.suppress(OSError):
                self._stream.write(("\r\033[K" if self._is_terminal else "") + message + end)
                self._stream.flush()

    @contextlib.contextmanager
    def counting(self, label: str, total: float) -> Iterator[Callable[[float], None]]:
        """Gives a function to call with each amount of work that is done."""
        began, ended = time.monotonic(), threading.Event()
        # (time, work done) at the first and the latest arrival. The first also paid for starting.
        arrivals: list[tuple[float, float]] = []

        def advance(amount: float) -> None:
            arrivals[1:] = [(time.monotonic(), amount + (arrivals[-1][1] if arrivals else 0))]

        def show() -> None:
            while not ended.wait(_REDRAW_SECONDS if self._is_terminal else _LOG_SECONDS):
                self._show(label, total, began, list(arrivals))

        if not self._is_terminal:
            self.say(f"{label}: running")
        thread = threading.Thread(target=show, daemon=True)
        thread.start()
        try:
            yield advance
        finally:
            ended.set()
            thread.join()
            self.say("", end="")
        self.say(f"{label}: 100% in {duration(time.monotonic() - began)}")

    def _show(
        self, label: str, total: float, began: float, arrivals: list[tuple[float, float]]
    ) -> None:
        share, left = 0.0, "starting"
        if arrivals:
            (first, early), (latest, done) = arrivals[0], arrivals[-1]
            pace = (
                (latest - first) / (done - early) if done > 4 * early else (latest - began) / done
            )
            remaining = max((total - done) * pace - (time.monotonic() - latest), 0.0)
            share, left = done / total, f"{duration(remaining)} left"
        if self._is_terminal:
            filled = round(24 * share)
            line = f"[{'#' * filled}{'-' * (24 - filled)}] {share:4.0%}  {left}  {label}"
            self.say(line[: self._columns() - 1], end="")
        else:
            self.say(f"{label}: {share:.0%}, {left}")

    def _columns(self) -> int:
        """Of the bar's own terminal, since standard output may be a file."""
        with contextlib.suppress(OSError):
            if self._stream:
                return os.get_terminal_size(self._stream.fileno()).columns or 80
        return 80
