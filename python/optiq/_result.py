"""What a simulation or a lab gives, and the files by which it comes."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import _native
from ._columns import Columns, read_columns
from ._command import call, flags, in_keywords, temporary_folder, tidy
from ._errors import Error, InputError, warn
from ._inputs import as_files

FLOW_SOURCES = ("flows", "flow_sizes", "collective")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """It prints as the command does."""

    summary: dict[str, Any]
    """The JSON of `--summary`."""
    _packets: Columns | None
    _flows: Columns | None

    @property
    def packets(self) -> Columns:
        """The packet log, by column."""
        if self._packets is None:
            raise Error("no packet log was kept; give log=True")
        return self._packets

    @property
    def flows(self) -> Columns:
        """The flow log, by column."""
        if self._flows is None:
            raise Error("no flow log was kept; give flows, flow_sizes or collective")
        return self._flows

    def report(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Writes the HTML page of `optiq report`."""
        with temporary_folder() as folder:
            summary = folder / "summary"
            summary.write_text(json.dumps(self.summary), encoding="utf-8")
            options = {"output": path, "title": title or Path(path).stem}
            call(folder, "report", str(summary), *flags(options))

    def __repr__(self) -> str:
        return _native.summary_text(json.dumps(self.summary)).rstrip() if self.summary else ""


class ResultFiles:
    """Gives each result that is wanted a file: the user's if one is named, else a temporary one."""

    def __init__(self, options: Mapping[str, Any], folder: Path) -> None:
        has_flows = any(options.get(name) is not None for name in FLOW_SOURCES)
        wanted = {
            "summary": options.get("summary") or True,
            "log": options.get("log"),
            "flow_log": options.get("flow_log", has_flows),
        }
        self.folder = folder
        self.paths = {name: result_path(name, it, folder) for name, it in wanted.items() if it}

    def read(self) -> Result:
        summary = json.loads(tidy(self.folder, self.paths["summary"].read_text(encoding="utf-8")))
        for warning in summary["warnings"]:
            warn(in_keywords(warning))
        packets = flows = None
        if "log" in self.paths:
            packets = read_columns(self.paths["log"], "dropped")
        if "flow_log" in self.paths:
            flows = read_columns(self.paths["flow_log"], "id")
            # The apostrophe is there for spreadsheets alone.
            flows["id"][:] = [re.sub(r"^'(?=[-=+@])", "", name) for name in flows["id"]]
        return Result(summary, packets, flows)


def result_of(
    run: Callable[..., str], folder: Path, words: list[str], options: Mapping[str, Any]
) -> Result:
    """Runs a command that takes a workload, by `call` or `spawn`."""
    options = as_files(options, folder)
    if options.get("write_flows"):
        run(folder, *words, *flags(options))
        return Result({}, None, None)
    files = ResultFiles(options, folder)
    run(folder, *words, *flags(options | files.paths))
    return files.read()


def result_path(name: str, given: Any, folder: Path) -> Path:
    if given is True:
        return folder / name
    if not isinstance(given, str | os.PathLike) or os.fspath(given) == "-":
        raise InputError(f"{name} is {given!r}; give True, or the path of a file to keep it in")
    return Path(given).absolute()
