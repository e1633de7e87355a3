"""Response tables too wide to fit jointly, which are held without their zeros.

Such a table is a DataFrame of sparse columns, so it keeps its labels. pandas works on those a
column at a time, and so anything that touches every cell goes through scipy.sparse.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from jsdm.common.limits import MOST_JOINT_SPECIES


def is_wide(species: int) -> bool:
    """Say whether a table of this many species is held sparsely."""
    return species > MOST_JOINT_SPECIES


def is_sparse(y: pd.DataFrame) -> bool:
    """Say whether every column of a table holds numbers, and leaves out its zeros."""
    return bool(y.shape[1]) and all(
        isinstance(dtype, pd.SparseDtype) and dtype.kind in "biuf" and dtype.fill_value == 0
        for dtype in y.dtypes
    )


def as_matrix(y: pd.DataFrame) -> sparse.csc_array:
    """Give a table of numbers without its zeros. A missing response is a stored NaN."""
    if not is_sparse(y):
        return sparse.csc_array(y.to_numpy(float))
    matrix = sparse.csc_array(y.sparse.to_coo(), dtype=float)
    matrix.eliminate_zeros()
    return matrix


def as_table(matrix: sparse.sparray, sites: pd.Index, species: pd.Index) -> pd.DataFrame:
    """Label a matrix. The table is a plain one unless it is wide."""
    matrix = sparse.csc_array(matrix, dtype=float, copy=True)
    if not is_wide(len(species)):
        return pd.DataFrame(matrix.toarray(), sites, species, copy=False)
    matrix.sum_duplicates()
    table = pd.DataFrame.sparse.from_spmatrix(matrix, sites, species)
    # Some versions of pandas take the cells that are left out for missing.
    return table if is_sparse(table) else _with_zeros(table, matrix)


def part_of(y: pd.DataFrame, rows: np.ndarray, species: np.ndarray | None = None) -> pd.DataFrame:
    """Give the sites at these positions, for all species or for those of a mask."""
    if not is_wide(y.shape[1]):
        return y.iloc[rows] if species is None else y.iloc[rows].loc[:, species]
    columns = np.arange(y.shape[1]) if species is None else np.flatnonzero(species)
    return as_table(as_matrix(y)[:, columns][rows], y.index[rows], y.columns[columns])


def tallies(y: pd.DataFrame, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Count the presences and the missing responses: by species along axis 0, by site along 1."""
    if not is_wide(y.shape[1]):
        values = y.to_numpy()
        return (values > 0).sum(axis=axis), np.isnan(values).sum(axis=axis)
    cells = as_matrix(y).tocoo()
    places, size = cells.coords[1 - axis], y.shape[1 - axis]
    present, missing = (
        np.bincount(places[which], minlength=size)
        for which in (cells.data > 0, np.isnan(cells.data))
    )
    return present, missing


def _with_zeros(table: pd.DataFrame, matrix: sparse.csc_array) -> pd.DataFrame:
    columns = {
        j: pd.arrays.SparseArray(
            matrix.data[matrix.indptr[j] : matrix.indptr[j + 1]],
            sparse_index=column.array.sp_index,
            fill_value=0.0,
        )
        for j, (_, column) in enumerate(table.items())
    }
    return pd.DataFrame(columns, table.index).set_axis(table.columns, axis=1)
