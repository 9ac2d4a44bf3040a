"""A configuration as a file, from a path or from a dict with the file's keys."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import _native
from ._command import CONFIG_FILE, is_path, text_of
from ._errors import InputError

Config = str | os.PathLike[str] | Mapping[str, Any]


class Setting:
    """A value that stands for several keys of a configuration."""

    def _keys(self, folder: Path) -> dict[str, dict[str, Any]]:
        """Those keys, by table. The files that they name are written to `folder`."""
        raise NotImplementedError


def config_file(config: Config, folder: Path) -> Path:
    """A dict is written to `folder`. Relative paths in it start in the working directory."""
    if not isinstance(config, Mapping):
        if not is_path(config):
            raise InputError(f"config is {config!r}; give a path or a dict")
        # A name that starts with a dash would pass for an option.
        return Path(config).absolute() if os.fspath(config).startswith("-") else Path(config)
    tables = _plain(config, "config")
    implied = [it for table in tables.values() for it in take_settings(table).values()]
    for setting in implied:
        for name, keys in setting._keys(folder).items():
            table = tables.setdefault(name, {})
            if isinstance(table, dict):
                tables[name] = _plain(keys, name) | table
    for port in tables["port"] if isinstance(tables.get("port"), list) else []:
        if isinstance(port, dict) and port.get("driver") == "pcap" and "device" in port:
            port["device"] = os.path.abspath(port["device"])
    path = folder / CONFIG_FILE
    path.write_text(_native.to_toml(json.dumps(tables)), encoding="utf-8")
    return path


def take_settings(table: Any) -> dict[str, Setting]:
    keys = list(table) if isinstance(table, dict) else []
    return {key: table.pop(key) for key in keys if isinstance(table[key], Setting)}


def _plain(value: Any, key: str) -> Any:
    """Tables, lists and text, which every key accepts in place of a number."""
    if isinstance(value, Setting):
        return value
    if key == "schedule" and not is_path(value):
        return _schedule_text(value)
    if isinstance(value, Mapping):
        return {str(k): _plain(v, k) for k, v in value.items() if v is not None}
    if key in ("schedule_file", "table_file", "capture_out"):
        return os.path.abspath(text_of(value, key))
    if isinstance(value, bool):
        return value
    if callable(value):
        raise InputError(f"config: {key} is a function; pass it as the keyword scheduler=")
    if hasattr(value, "__iter__") and not is_path(value):
        return [_plain(item, key) for item in value]
    return text_of(value, f"config: {key}")


def _schedule_text(schedule: Any) -> str:
    """From optiq's own format as a dict, or from a row of peers for each slice."""
    if isinstance(schedule, Mapping):
        return json.dumps(schedule, default=lambda value: value.tolist())
    if not hasattr(schedule, "__iter__"):
        raise InputError(f"config: schedule is {schedule!r}; give text, a dict or rows of peers")
    return "\n".join(text_of(row, "schedule").replace(",", " ") for row in schedule)
