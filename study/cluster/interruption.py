"""Ctrl-C, SIGTERM and a closed terminal all end a run in the same orderly way.

SIGUSR1 is a batch system's notice of its time limit. It lets the trials reach a checkpoint first.
"""

import os
import signal
import threading
from contextlib import suppress

EXIT_STATUS = 130
NOTICE_SECONDS = 60.0
"""How long a run may go on after SIGUSR1."""

_interrupted, _given_notice = threading.Event(), threading.Event()


def catch_signals() -> None:
    """The first signal raises KeyboardInterrupt. A second Ctrl-C skips the tidying up."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _on_signal)
    signal.signal(signal.SIGUSR1, _on_notice)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # As it is under nohup.
        signal.signal(signal.SIGHUP, _on_signal)


def _on_signal(number: int, frame: object) -> None:
    if not _interrupted.is_set():
        _interrupted.set()
        raise KeyboardInterrupt
    if number == signal.SIGINT:
        os._exit(EXIT_STATUS)


def _on_notice(number: int, frame: object) -> None:
    _given_notice.set()
    timer = threading.Timer(NOTICE_SECONDS, interrupt)
    timer.daemon = True
    timer.start()


def has_notice() -> bool:
    return _given_notice.is_set()


def raise_if_interrupted() -> None:
    """For when the first KeyboardInterrupt fell into code that swallows it."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


def interrupt() -> None:
    """From any thread."""
    os.kill(os.getpid(), signal.SIGTERM)


def wait_for_parent() -> None:
    """Returns when standard input closes, as a pipe does however its writer ends."""
    with suppress(OSError):
        while os.read(0, 1024):
            pass


def end_with_parent() -> None:
    def watch() -> None:
        wait_for_parent()
        interrupt()

    threading.Thread(target=watch, daemon=True).start()
