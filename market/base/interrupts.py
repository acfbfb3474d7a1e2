"""Ctrl-C: never lost, and held back where it would leave work half done.

Python raises `KeyboardInterrupt` in whatever code is running. A finalizer or a weak reference's
callback discards it, and some libraries, such as pydantic's serializer, replace it by an error of
their own. So each Ctrl-C is also noted here, and raised again where `interruptible` next looks.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

INTERRUPTED = 130  # the exit status after Ctrl-C

_pending = False  # whether a Ctrl-C has come that has not yet ended an `interruptible` block


def _current_handler() -> Handler | None:
    """Return the function that handles Ctrl-C, if there is one and it runs in this thread."""
    handler = signal.getsignal(signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    return handler if in_main_thread and callable(handler) else None


def _raise_if_pending() -> None:
    global _pending
    if _pending:
        _pending = False
        raise KeyboardInterrupt from None


@contextmanager
def interruptible() -> Iterator[None]:
    """End the block with `KeyboardInterrupt` if Ctrl-C came, whatever became of that exception.

    Code that catches `KeyboardInterrupt` and carries on puts this block inside its ``try``.
    """
    handler, hook = _current_handler(), sys.unraisablehook
    if handler is None:
        yield
        return

    def note_and_handle(number: int, frame: FrameType | None) -> None:
        global _pending
        try:
            handler(number, frame)
        except KeyboardInterrupt:
            _pending = True
            raise

    def note_if_discarded(discarded: "sys.UnraisableHookArgs") -> None:
        global _pending
        if issubclass(discarded.exc_type, KeyboardInterrupt):
            _pending = True
        else:
            hook(discarded)

    try:
        sys.unraisablehook = note_if_discarded
        signal.signal(signal.SIGINT, note_and_handle)
        _raise_if_pending()
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = hook
        _raise_if_pending()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a Ctrl-C back until the block is done, so that it cannot leave sums half added."""
    handler = _current_handler()
    if handler is None:
        yield
        return
    caught: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        signal.raise_signal(signal.SIGINT)
