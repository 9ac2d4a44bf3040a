"""Serves a Python function as a switch's scheduler. `src/remote_scheduler.rs` is the other end."""

import json
import os
import re
import reprlib
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._errors import Error

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Scheduler = Callable[
    ["NDArray[np.int64]", int, int], Iterable[tuple[int, Iterable[tuple[int, int]]]]
]

LONGEST_HOLD = 10**15
LONGEST_NAME = 57
FORM = "return [(hold, [(input, output), ...]), ...]"


class NoSchedule(Exception):
    """The function returned something else."""


@contextmanager
def serving(function: Scheduler, folder: Path) -> Iterator[Path]:
    """Gives the socket's path. An error in the block gets the function's exception as its cause."""
    path = folder / "scheduler"
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(os.fspath(path))
        except OSError as error:
            raise Error(f"cannot listen at {path}: {error}; set TMPDIR to /tmp") from None
        listener.listen()
        server = _Server(function, listener)
        threading.Thread(target=server.serve, name="optiq-scheduler", daemon=True).start()
        try:
            yield path
        except Error as error:
            if server.raised:
                error.__cause__ = server.raised
            raise
        finally:
            server.hang_up()


@dataclass
class _Server:
    """Answers one switch after another."""

    function: Scheduler
    listener: socket.socket
    connection: socket.socket | None = None
    raised: BaseException | None = None

    def hang_up(self) -> None:
        # This wakes whoever waits on a socket, which closing it does not.
        for end in filter(None, [self.listener, self.connection]):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def serve(self) -> None:
        # A switch's first frame must not wait for the import.
        import numpy  # noqa: F401

        name = getattr(self.function, "__name__", type(self.function).__name__)
        # The prefix keeps it apart from the built-in schedulers.
        greeting = "python." + re.sub(r"\W", "", name)[:LONGEST_NAME]
        with suppress(OSError):
            while True:
                self.connection = connection = self.listener.accept()[0]
                with connection, connection.makefile("rb") as questions, suppress(OSError):
                    connection.sendall(greeting.encode() + b"\n")
                    for question in questions:
                        answer = self._answer(**json.loads(question))
                        connection.sendall(json.dumps(answer).encode() + b"\n")

    def _answer(
        self, ports: int, delay: int, window: int, places: list[int], cells: list[int]
    ) -> dict[str, Any]:
        import numpy as np

        demand = np.zeros(ports * ports, np.int64)
        demand[places] = cells
        try:
            returned = self.function(demand.reshape(ports, ports), delay, window)
            return {"schedule": _configurations(returned, ports)}
        except NoSchedule as fault:
            return {"failure": str(fault)}
        except BaseException as raised:  # noqa: BLE001, since the caller gets it as the cause
            self.raised = raised
            return {"failure": f"the function raised {raised!r}"}


def _configurations(returned: Any, ports: int) -> list[Any]:
    configurations = []
    for number, configuration in enumerate(_items(returned, "the result")):
        place = f"configuration {number}"
        hold, circuits = _pair(configuration, place)
        circuits = _items(circuits, f"the list of circuits of {place}")
        pairs = [_pair(circuit, f"a circuit of {place}") for circuit in circuits]
        ends = [[_whole(port, ports - 1, f"a port of {place}") for port in pair] for pair in pairs]
        configurations.append([_whole(hold, LONGEST_HOLD, f"the hold of {place}"), ends])
    return configurations


def _items(value: Any, what: str) -> list[Any]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise NoSchedule(f"{what} is {reprlib.repr(value)}; {FORM}")
    return list(value)


def _pair(value: Any, what: str) -> list[Any]:
    items = _items(value, what)
    if len(items) != 2:
        raise NoSchedule(f"{what} is {reprlib.repr(value)}, and no pair; {FORM}")
    return items


def _whole(value: Any, most: int, what: str) -> int:
    with suppress(TypeError, ValueError):
        if 0 <= value <= most and value == int(value):
            return int(value)
    raise NoSchedule(f"{what} is {reprlib.repr(value)}; give a whole number from 0 to {most}")
