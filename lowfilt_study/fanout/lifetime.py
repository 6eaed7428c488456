"""Tie local workers to their parent: it alone answers Ctrl-C, and they do not outlive it."""

import multiprocessing.resource_tracker
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil

# An orphan is gone well within a second.
PARENT_POLL_SECONDS = 0.2


def bind_to_parent(parent_pid: int) -> None:
    """Initialise a worker. The parent names itself, since it may be dead before this runs."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, args=(parent_pid,), daemon=True).start()


def _exit_when_orphaned(parent_pid: int) -> None:
    # Not getppid: Windows does not give an orphan a new parent, and may put a launcher in between.
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_POLL_SECONDS)
    os._exit(1)


def start_resource_trackers() -> None:
    """Start the processes that clear up after a killed parent, telling them to do it silently.

    Call this before `sigint_blocked`: starting the standard library's tracker unblocks SIGINT.
    """
    # The trackers are started with this interpreter's -W options.
    silence = "ignore:resource_tracker:UserWarning"
    sys.warnoptions.append(silence)
    try:
        # Private to joblib. Without it, a killed run may leave a warning on the terminal.
        with suppress(ImportError, AttributeError):
            from joblib.externals.loky.backend import resource_tracker

            resource_tracker.ensure_running()
        if os.name == "posix":
            multiprocessing.resource_tracker.ensure_running()
    finally:
        sys.warnoptions.remove(silence)


@contextmanager
def sigint_blocked() -> Iterator[None]:
    """Make processes started here deaf to Ctrl-C from birth, long before their initialiser."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, previous)
        yield


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that no pool is left half started or stopped.

    Blocking the signal is not enough: any other thread can receive it on the main one's behalf.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, None)
