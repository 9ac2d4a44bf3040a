"""Runs optiq's commands, with keywords for their options and exceptions for their errors."""

import os
import re
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from . import _native
from ._errors import Error, InputError, warn
from ._program import PROGRAM

BAD_INPUT = 2
FOLDER_PREFIX = "optiq-python-"
# Enough for any setting, and few enough that 0.1 + 0.2 is 0.3.
SIGNIFICANT_DIGITS = 12
LOAD_DECIMALS = 6
CONFIG_FILE = "config.toml"


@contextmanager
def temporary_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix=FOLDER_PREFIX, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def text_of(value: Any, name: str) -> str:
    """A value as the command line writes it."""
    if is_path(value):
        return os.fsdecode(value)
    if isinstance(value, timedelta):
        return f"{value // timedelta(microseconds=1)}us"
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        number = round(float(value), LOAD_DECIMALS) if name == "load" else float(value)
        return str(int(number)) if number.is_integer() else f"{number:.{SIGNIFICANT_DIGITS}g}"
    if isinstance(value, Mapping):
        return ",".join(f"{text_of(k, name)}={text_of(v, name)}" for k, v in value.items())
    if isinstance(value, Iterable):
        return ",".join(text_of(item, name) for item in value)
    raise InputError(f"{name} cannot be {value!r}; give text, a number or a list")


def flags(options: Mapping[str, Any]) -> list[str]:
    """`None` and `False` leave an option out, and `True` gives it with no value."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is not None and value is not False:
            words.append(flag if value is True else f"{flag}={text_of(value, name)}")
    return words


def call(folder: Path, *words: str) -> str:
    """Runs a command inside this process, and gives what it printed."""
    return conclude(folder, *_native.call(list(words)))


def spawn(folder: Path, *words: str, **options: Any) -> str:
    """Runs a command as a process of its own. `options` are those of `subprocess.run`."""
    done = subprocess.run(
        [*PROGRAM, *words],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
        **options,
    )
    return conclude(folder, done.returncode, done.stdout, done.stderr)


def tidy(folder: Path, text: str) -> str:
    """Names the files that stand for arguments by those arguments."""
    config = re.escape(str(folder / CONFIG_FILE))
    return re.sub(rf"{config}(, line \d+)?", "config", text).replace(f"{folder}/", "")


def conclude(folder: Path, code: int, printed: str, said: str) -> str:
    """Raises a finished command's error, or passes on its warnings and what it printed."""
    before, *labelled = re.split(r"(?m)^(note|warning|error): ", tidy(folder, said))
    errors = []
    for label, message in zip(labelled[::2], labelled[1::2]):
        if label == "warning":
            warn(in_keywords(message.partition("\n")[0]))
        elif label == "error":
            errors.append(message)
    if code == BAD_INPUT:
        raise InputError(in_keywords("".join(errors) or before))
    if code:
        raise Error(("".join(errors) or before).strip() or f"optiq ended with code {code}")
    return tidy(folder, printed)


def in_keywords(message: str) -> str:
    message = re.split(r"\n\n(?:Usage:|For more information)", message)[0]
    message = re.sub(r"\n *tip: to pass .*", "", message)
    message = message.replace("--dilation auto", 'dilation="auto"')
    flag = r"(?<![\w/.-])--([a-z][a-z-]*)(?: <[^>]*>|( )(?=[A-Z\d]))?"
    return re.sub(flag, lambda it: it[1].replace("-", "_") + "=" * bool(it[2]), message).strip()
