import numpy as np
import pytest

from pgm_post.engine import tables


@pytest.mark.parametrize("most_hashed", [0, 1 << 21])
@pytest.mark.parametrize("share", [0.0002, 0.3, 1])
def test_a_sparse_table_gives_what_a_dense_one_does(most_hashed, share, monkeypatch):
    monkeypatch.setattr(tables, "_MOST_HASHED", most_hashed)
    rng = np.random.default_rng(0)
    dense = np.where(rng.random((30, 20, 25)) < share, rng.random((30, 20, 25)), -7)
    keys = np.flatnonzero(dense >= 0)
    table = tables.SparseTable(dense.shape, keys, dense.ravel()[keys].astype(np.float32), -7)
    cells = [np.repeat(axis, 2, 0) for axis in np.indices(dense.shape)]
    assert len(keys) and np.allclose(table.lookup(cells), dense[tuple(cells)])
