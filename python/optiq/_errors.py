"""What the package raises and warns of."""

import inspect
import warnings


class Error(Exception):
    """Something failed. The text has the place, the cause and the cure."""


class InputError(Error, ValueError):
    """An argument or a file is wrong."""


class OptiqWarning(UserWarning):
    """A reason why results may not be what they seem."""


def warn(message: str) -> None:
    """Warns at the line of the user's code that called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptiqWarning, stacklevel=level)
