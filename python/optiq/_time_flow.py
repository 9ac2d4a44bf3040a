"""A time-flow table, for the `table` routing."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ._command import text_of
from ._config import Setting


@dataclass
class TimeFlowTable(Setting):
    """Says on which uplink, and in which slice, a node sends a destination's packets.

    In a configuration's dict it goes under `network` as `table`, and implies `routing = "table"`.
    `str` gives the CSV of a `table_file`.
    """

    _rows: list[str] = field(default_factory=list, init=False, repr=False)

    def add(
        self,
        node: int,
        destination: int,
        *,
        uplink: int,
        send_slice: int,
        arrival_slice: int | None = None,
    ) -> None:
        """An entry with no `arrival_slice` holds for each slice that has none of its own."""
        arrival = "*" if arrival_slice is None else arrival_slice
        self._rows.append(text_of([node, destination, arrival, uplink, send_slice], "an entry"))

    def __str__(self) -> str:
        return "\n".join(["node,destination,arrival_slice,uplink,send_slice", *self._rows, ""])

    def _keys(self, folder: Path) -> dict[str, dict[str, Any]]:
        path = folder / "table"
        path.write_text(str(self), encoding="utf-8")
        return {"network": {"table_file": path, "routing": "table"}}
