"""Array types shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Net: TypeAlias = Any  # a pandapowerNet; importing pandapower for its name would cost seconds


def column(table: Any, name: str, default: float = np.nan) -> Floats:
    """A table's column as floats, with the default where the column or a cell is missing."""
    if name not in table:
        return np.full(len(table), default)
    values = table[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def row_sums(values: Floats) -> Floats:
    """Sums over the last axis, with rounding that does not depend on the batch's size or layout."""
    return np.ascontiguousarray(values).sum(axis=-1)
