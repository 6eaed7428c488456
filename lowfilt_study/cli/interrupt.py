"""Stopping promptly on Ctrl-C, even while the compiler holds the main thread."""

import os
import signal
import socket
import sys
import threading
import time

STATUS = 130
_GRACE_SECONDS = 1.2
_announced = threading.Lock()
# What to add to the word "Interrupted".
advice: list[str] = []


def announce() -> None:
    if _announced.acquire(blocking=False):
        start = "\r\033[K" if sys.stderr.isatty() else ""
        os.write(2, f"{start}{' '.join(['Interrupted.', *advice])}\n".encode())


def watch() -> None:
    """Exit from another thread if Ctrl-C has not ended the program soon. Any moment is safe."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)

    def wait() -> None:
        while signal.SIGINT not in reader.recv(64):
            pass
        time.sleep(_GRACE_SECONDS)
        announce()
        os._exit(STATUS)

    threading.Thread(target=wait, daemon=True).start()
