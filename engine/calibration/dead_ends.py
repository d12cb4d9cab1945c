"""Branches that lead to no sensor, which a covariance need not go through node by node.

Water that is drawn anywhere on such a branch comes through the node where it joins the rest, its root. So the
sensors cannot tell the one from the other, and they do not feel the branch's resistances at all.
"""

import numpy as np
from scipy import sparse

from engine.network.model import Network

_MOST_DEPTH = 60  # pipes. The rest of a longer branch stays, which only costs time.


class DeadEnds:
    """A branch is made of `plain` links, and has none of the `special` nodes."""

    def __init__(self, network: Network, plain: np.ndarray, special: np.ndarray) -> None:
        size, links = len(network.node_ids), np.arange(len(network.link_ids))
        root, ends = np.arange(size), np.array([network.start, network.end])
        for _ in range(_MOST_DEPTH):
            at_tip = ((np.bincount(ends.ravel(), minlength=size) == 1) & ~special)[ends]
            last = plain[links] & (at_tip[0] != at_tip[1])
            if not last.any():
                break
            tips, inner = np.where(at_tip[0, last], ends[:, last], ends[::-1, last])
            root[tips] = inner
            links, ends = links[~last], ends[:, ~last]
        while (root != root[root]).any():
            root = root[root]
        self.felt = np.isin(np.arange(len(plain)), links)  # per link: it is on no such branch
        self._to_roots = sparse.csr_array((np.ones(size), (root, np.arange(size))), (size, size))

    def at_roots(self, values: np.ndarray) -> np.ndarray:
        """Values per node (the last axis), with those of each branch added to its root's."""
        return np.ascontiguousarray((self._to_roots @ values.T).T)
