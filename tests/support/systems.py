"""What not every system and every Python has."""

import _thread
import contextlib
import functools
import os
import signal
import sys
import sysconfig
import threading
import time

import pytest

IS_FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
# A test that imports one of these is skipped where it is missing: see conftest.py.
OPTIONAL_MODULES = {"datasets", "peft", "termios", "torch", "trl"}
OPTIONAL_MODULES |= {"PIL", "mistral_common", "openai", "openai_harmony"}

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")


def needs_posix(what):
    return pytest.mark.skipif(sys.platform == "win32", reason=f"Windows has no {what}")


def tensor(values):
    import torch

    return torch.tensor(values)


@contextlib.contextmanager
def signals(handle, seconds=1e-4):
    """Calls `handle` as a signal's handler again and again, but never from inside itself. Windows
    has no timer for that, so a thread sends the signal of Ctrl-C there. It yields a function that
    makes the signal arrive at once, and runs no Python code."""
    is_on, has_timer, asked = True, hasattr(signal, "setitimer"), threading.Semaphore(0)

    def ask():
        signal.setitimer(signal.ITIMER_REAL, seconds) if has_timer else asked.release()

    def send():
        while asked.acquire() and is_on:
            time.sleep(seconds)
            signal.raise_signal(signal.SIGINT)

    def handler(*_):
        if is_on:
            handle()
            ask()

    number, sender = signal.SIGALRM if has_timer else signal.SIGINT, threading.Thread(target=send)
    previous = signal.signal(number, handler)
    sender.start()
    try:
        ask()
        yield functools.partial(_thread.interrupt_main, number)
    finally:
        is_on = False
        if has_timer:
            signal.setitimer(signal.ITIMER_REAL, 0)
        asked.release()
        sender.join()
        signal.signal(number, previous)
