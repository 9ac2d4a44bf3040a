"""One demand matrix, scheduled."""

import json
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, NamedTuple

from ._command import call, flags, temporary_folder, text_of
from ._inputs import as_files


class Configuration(NamedTuple):
    """A matching of inputs to outputs, held for so many cell times."""

    hold: int
    circuits: list[tuple[int, int]]


@dataclass(frozen=True)
class Schedule:
    """The fields are those of `optiq schedule --json`. A notebook draws it as a timeline."""

    algorithm: str
    ports: int
    delay: int
    length: int
    lower_bound: int
    configurations: list[Configuration]
    preemptive: bool
    proved_optimal: bool
    unserved: int
    unserved_demand: list[tuple[int, int, int]]
    svg: str = field(repr=False)

    def _repr_svg_(self) -> str:
        return self.svg


def schedule(
    matrix: Any,
    delay: int,
    algorithm: str = "greedy",
    *,
    window: int | None = None,
    scale: float | str | None = None,
    time_limit: float | str | timedelta | None = None,
) -> Schedule:
    """Schedules the cells that wait at each input (row) for each output (column).

    `matrix` is an array, rows of numbers, or the path of any file that `optiq schedule` reads.
    `delay` is the dark time before each configuration, in cell times. The other keywords are that
    command's options.
    """
    options = {"delay": delay, "algorithm": algorithm, "window": window, "scale": scale}
    with temporary_folder() as folder:
        file = text_of(as_files({"matrix": matrix}, folder)["matrix"], "matrix")
        words = flags({**options, "time_limit": time_limit, "json": True, "svg": folder / "svg"})
        found = json.loads(call(folder, "schedule", *words, "--", file))
        found["svg"] = (folder / "svg").read_text(encoding="utf-8")
    found["unserved_demand"] = list(map(tuple, found["unserved_demand"]))
    found["configurations"] = [
        Configuration(it["hold"], list(map(tuple, it["circuits"])))
        for it in found["configurations"]
    ]
    return Schedule(**{name: found[name] for name in Schedule.__dataclass_fields__})
