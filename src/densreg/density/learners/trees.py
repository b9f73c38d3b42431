"""Regression trees as checked node arrays, whichever library grew them, and their traversal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np

from densreg._compiled import compiled
from densreg._typing import Floats, Ints
from densreg.io.records import as_singles, stored

TREE_BLOCK_ROWS = 256


class Tree(NamedTuple):
    """A row goes to children[k, 1] if its feature[k] exceeds threshold[k]. Child ~j is leaf j."""

    feature: Ints
    threshold: Floats
    children: Ints
    leaves: Floats


@stored("Trees")
@dataclass(frozen=True)
class Trees:
    """Several trees' arrays, end to end."""

    roots: Annotated[Ints, "trees"]
    feature: Annotated[Ints, "splits"]
    threshold: Annotated[Floats, "splits"]
    children: Annotated[Ints, "splits sides"]
    leaves: Annotated[Floats, "leaves width"]
    n_inputs: int

    def __post_init__(self) -> None:
        # The traversal checks no bounds, and ends because a child comes after its parent.
        n_splits = len(self.feature)
        nodes = np.concatenate([self.roots, self.children.ravel()])
        if not (
            self.children.shape == (n_splits, 2)
            and np.all((nodes >= -len(self.leaves)) & (nodes < n_splits))
            and np.all((self.children < 0) | (self.children > np.arange(n_splits)[:, None]))
            and np.all((self.feature >= 0) & (self.feature < self.n_inputs))
        ):
            raise ValueError("the nodes do not form trees")

    @classmethod
    def join(cls, trees: Sequence[Tree], n_inputs: int) -> Self:
        roots, children, n_splits, n_leaves = [], [], 0, 0
        for tree in trees:
            roots.append(n_splits if len(tree.feature) else ~n_leaves)
            children.append(tree.children + np.where(tree.children < 0, -n_leaves, n_splits))
            n_splits, n_leaves = n_splits + len(tree.feature), n_leaves + len(tree.leaves)
        feature, threshold, _, leaves = (np.concatenate(part) for part in zip(*trees, strict=True))
        return cls(np.array(roots), feature, threshold, np.concatenate(children), leaves, n_inputs)

    def rounded(self) -> Self:
        return replace(self, threshold=as_singles(self.threshold), leaves=as_singles(self.leaves))

    def sums(self, X: Floats) -> tuple[Floats, Floats]:
        """The sum over the trees of each row's leaf, and of its square, (n, width) each."""
        if X.shape[1] != self.n_inputs:
            raise ValueError(f"The trees take {self.n_inputs} inputs, not {X.shape[1]}.")
        nodes = self.roots, self.feature, self.threshold, self.children, self.leaves
        return _traverse(*nodes, np.ascontiguousarray(X))


@compiled()
def _traverse(
    roots: Ints, feature: Ints, threshold: Floats, children: Ints, leaves: Floats, X: Floats
) -> tuple[Floats, Floats]:
    """A block of rows descends a level at a time, which leaves no branch to mispredict."""
    total = np.zeros((len(X), leaves.shape[1]))
    squares = np.zeros_like(total)
    node, descending = np.empty(TREE_BLOCK_ROWS, np.int64), np.empty(TREE_BLOCK_ROWS, np.uint64)
    for start in range(0, len(X), TREE_BLOCK_ROWS):
        rows = X[start : start + TREE_BLOCK_ROWS]
        for root in roots:
            for i in range(len(rows)):
                node[i], descending[i] = root, i
            n_descending = len(rows) if root >= 0 else 0
            while n_descending:
                n_left = 0
                for position in range(n_descending):
                    row = descending[position]
                    k = np.uint64(node[row])  # unsigned indices skip the test for a negative one
                    child = children[k, np.uint64(rows[row, np.uint64(feature[k])] > threshold[k])]
                    node[row], descending[np.uint64(n_left)] = child, row
                    n_left += child >= 0
                n_descending = n_left
            for i in range(len(rows)):
                for t in range(leaves.shape[1]):
                    value = leaves[np.uint64(~node[i]), t]
                    total[start + i, t] += value
                    squares[start + i, t] += value * value
    return total, squares
