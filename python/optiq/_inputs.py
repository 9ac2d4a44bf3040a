"""Matrices and tables in memory, as the files that the commands read."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ._command import is_path, text_of
from ._errors import InputError


def as_files(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The same options, with each input that is in memory written to `folder`."""
    files = dict(options)
    for name, write in WRITERS.items():
        value = options.get(name)
        if value is not None and not is_path(value):
            files[name] = folder / name
            write(value, folder / name)
    return files


def _write_matrix(matrix: Any, path: Path) -> None:
    import numpy as np

    try:
        array = np.asarray(matrix)
        if not np.issubdtype(array.dtype, np.integer):
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"matrix: give rows of numbers, all of one length ({error})") from None
    if array.ndim != 2 or not 0 < array.shape[0] == array.shape[1]:
        raise InputError(
            f"matrix: its shape is {array.shape}; give a row and a column for each port"
        )
    for row, column in np.argwhere(~(np.isfinite(array) & (array >= 0)))[:1]:
        raise InputError(f"matrix[{row}, {column}] is {array[row, column]}; give 0 or more")
    path.write_text(json.dumps(array.tolist()), encoding="utf-8")


def _write_table(table: Any, path: Path) -> None:
    """From columns by name, as in a dict or a DataFrame, or from a dict for each row."""
    try:
        if hasattr(table, "keys"):
            names = list(table.keys())
            rows: Iterable[Any] = zip(*(_items(table[name]) for name in names), strict=True)
        else:
            records = [dict(record) for record in table]
            names = list({name: None for record in records for name in record})
            rows = ([record.get(name) for name in names] for record in records)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(names)
            writer.writerows(map(_cell, row) for row in rows)
    except (AttributeError, TypeError, ValueError) as error:
        cure = "give a path, columns of one length by name, or a dict for each row"
        raise InputError(f"{path.name}: {cure} ({error})") from None


def _items(column: Any) -> Any:
    return column.tolist() if hasattr(column, "tolist") else column


def _cell(value: Any) -> Any:
    if isinstance(value, int | str):
        return value
    if isinstance(value, list | tuple):
        return " ".join(text_of(item, "after") for item in value)
    is_missing = value is None or str(value) in ("nan", "<NA>")
    return "" if is_missing else text_of(value, "a cell")


def _write_sizes(sizes: Any, path: Path) -> None:
    """From pairs of a size and the share of flows that are no larger."""
    pairs = sizes.items() if isinstance(sizes, Mapping) else getattr(sizes, "values", sizes)
    if not isinstance(pairs, Iterable):
        raise InputError("flow_sizes: give a path, or pairs of bytes and a cumulative share")
    path.write_text("".join(text_of(pair, "flow_sizes") + "\n" for pair in pairs), encoding="utf-8")


WRITERS: dict[str, Callable[[Any, Path], None]] = {
    "matrix": _write_matrix,
    "trace": _write_table,
    "flows": _write_table,
    "flow_sizes": _write_sizes,
}
