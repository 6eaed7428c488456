"""Tasks for the fan-out tests and, as a script, a parent process that tests can signal."""

import os
import signal
import struct
import sys
import time
from contextlib import closing
from multiprocessing.connection import Connection
from pathlib import Path

from lowfilt_study.errors import LowfiltError
from lowfilt_study.fanout import fan_out


def square(number):
    return number * number


def slow_square(number):
    time.sleep(0.05)
    return number * number


def nap(seconds):
    time.sleep(seconds)
    return os.getpid()


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)
    return os.getpid()


def start_time(_):
    started = time.time()
    time.sleep(0.02)
    return started


def echo(value):
    return value


def throw(error):
    raise error


def die(_=None):
    os.kill(os.getpid(), signal.SIGKILL)


def die_once(task):
    """Kill the worker that finds the task's fuse file."""
    number, fuse = task
    if fuse and fuse.exists():
        fuse.unlink()
        die()
    return slow_square(number)


def die_once_while_replying(task):
    """As `die_once`, but when half of the result has been sent."""
    number, fuse = task

    def send_half(connection, message):
        connection._send(struct.pack("!i", len(message)) + bytes(message)[: len(message) // 2])
        die()

    if fuse and fuse.exists():
        fuse.unlink()
        Connection._send_bytes = send_half
    return slow_square(number)


def sign_in_and_nap(task):
    folder, index, seconds = task
    (folder / f"{index}.started").touch()
    time.sleep(seconds)


def main(folder, seconds, count, scheduler=None):
    """Run `count` naps and then idle. The exit status is 130 after Ctrl-C."""
    from support.fanout_tasks import sign_in_and_nap  # under a name that workers can import

    tasks = [(Path(folder), index, float(seconds)) for index in range(int(count))]
    try:
        Path(folder, "calling").touch()
        with closing(fan_out(sign_in_and_nap, tasks, jobs=2, scheduler=scheduler)) as results:
            list(results)
        Path(folder, "idle").touch()
        time.sleep(120)
    except KeyboardInterrupt:
        sys.exit(130)
    except LowfiltError as error:
        print(error)
        sys.exit(error.exit_status)


if __name__ == "__main__":
    main(*sys.argv[1:])
