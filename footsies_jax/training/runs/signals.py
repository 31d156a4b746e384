"""Holds back signals until a run can write a checkpoint."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

STOPPING = signal.SIGINT, signal.SIGTERM
_OF_LAUNCHERS = "SIGUSR1", "SIGUSR2", "SIGHUP", "SIGXCPU", "SIGALRM"  # Windows has none of them


class Held:
    """The signals that have come, and the handlers that a job's launcher had set for them."""

    def __init__(self, handlers: dict[int, Any]) -> None:
        self._handlers = handlers
        self.caught: dict[int, FrameType | None] = {}

    def catch(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in self.caught:  # a second Ctrl-C stops at once
            del self.caught[number]
            raise KeyboardInterrupt
        self.caught[number] = frame

    @property
    def stopping(self) -> int:
        """The signal that asks the run to stop, or 0."""
        return max(set(self.caught) & set(STOPPING), default=0)

    def pass_on(self, numbers: list[int]) -> None:
        """Call the launcher's handlers, which may well exit."""
        for number in numbers:
            handler, frame = self._handlers[number], self.caught.pop(number)
            if callable(handler) and handler is not signal.default_int_handler:
                handler(number, frame)


@contextlib.contextmanager
def held() -> Iterator[Held]:
    """Hold Ctrl-C, SIGTERM, and those of a launcher's usual signals that have a handler."""
    usual = (getattr(signal, name) for name in _OF_LAUNCHERS if hasattr(signal, name))
    numbers = [*STOPPING, *(number for number in usual if callable(signal.getsignal(number)))]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    handlers = {number: signal.getsignal(number) for number in numbers}
    signals = Held(handlers)
    for number in numbers:
        signal.signal(number, signals.catch)
    try:
        yield signals
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        signals.pass_on(list(signals.caught))
