"""A CSV file of results as NumPy arrays."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _native

if TYPE_CHECKING:
    from numpy.typing import NDArray

Columns = dict[str, "NDArray[Any]"]

EXACT_AS_FLOAT = 2**53


def read_columns(path: Path, *texts: str) -> Columns:
    """Types are as from `pandas.read_csv`, but for the columns of `texts`, which stay text."""
    import numpy as np

    columns = {}
    for name, (kind, values, gaps) in _native.read_columns(path, list(texts)).items():
        if kind == "object":
            columns[name] = np.array(values, dtype=object)
            continue
        column, is_empty = np.frombuffer(values, kind), np.frombuffer(gaps, bool)
        if is_empty.any():
            column = column.astype(float if column.max() <= EXACT_AS_FLOAT else object)
            column[is_empty] = np.nan
        columns[name] = column
    return columns
