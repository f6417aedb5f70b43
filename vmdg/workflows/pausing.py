"""What makes a run pause: signals, and the end of its wall time."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from vmdg.framework.callbacks import Callback, Often
from vmdg.framework.simulation import Simulation

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, passed on once the run has paused. `summary` says where."""

    summary: dict[str, Any]


def pause_before(deadline: float) -> Callback:
    """Pauses when two more steps like the last would pass the deadline."""
    previous = time.monotonic()

    def watch(simulation: Simulation) -> None:
        nonlocal previous
        now = time.monotonic()
        if now + 2 * (now - previous) > deadline:
            simulation.pause()
        previous = now

    return Often(watch)


@contextlib.contextmanager
def on_signals(stop: Callable[[], None]) -> Iterator[list[int]]:
    """Call `stop` at any of them. Gives the list to which they are added as they come."""
    received: list[int] = []

    def pause(number: int, _: object) -> None:
        received.append(number)
        stop()

    numbers = [getattr(signal, name) for name in _SIGNALS]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        # As under nohup.
        numbers.remove(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.signal(number, pause) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
