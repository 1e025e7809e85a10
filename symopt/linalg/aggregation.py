"""Parting a graph into small sets of neighbours, for a coarser level of multigrid."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.linalg.eigen import irregular

_SIZE = 1.5  # of an aggregate, against a node with its neighbours


def aggregated(graph: Any) -> NDArray[np.intp]:
    """For a CSR array, each node's aggregate: the nearest of some scattered seeds. Nodes that reach none share one."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    n = graph.shape[0]
    seeds = np.flatnonzero(np.abs(irregular(n)) * _SIZE * graph.nnz < n)
    ends, starts = np.append(graph.indices, seeds), np.append(graph.indptr, graph.nnz + len(seeds))
    with_source = sparse.csr_array((np.ones(len(ends)), ends.astype(np.int32), starts.astype(np.int32)), (n + 1, n + 1))
    parents = breadth_first_order(with_source, n)[1]
    parents[parents < 0], parents[seeds] = n, seeds
    while not np.array_equal(above := parents[parents], parents):
        parents = above
    return np.unique(parents[:n], return_inverse=True)[1]
