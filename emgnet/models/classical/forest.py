"""The random forest, as tables that all trees are walked through at once."""

from typing import Any

import numpy as np
import torch
from sklearn.ensemble import RandomForestClassifier
from torch import Tensor, nn

from emgnet.layers.floors import floored_log
from emgnet.models.classical.base import Classifier
from emgnet.models.fitting import check_count, draw_seed, store


class _Trees(nn.Module):
    """The tables of a forest that scikit-learn has grown.

    Leaves with the same shares are stored once, so the forest takes 16 bytes a split. They are the first
    nodes of the tables and lead back to themselves, so every walk can take the same number of steps.
    """

    channels: int

    def _plant(self, trees: int, max_depth: int | None, min_leaf: int) -> None:
        check_count("trees", trees)
        check_count("min_leaf", min_leaf)
        if max_depth is not None:
            check_count("max_depth", max_depth)
        self.trees, self.max_depth, self.min_leaf = trees, max_depth, min_leaf
        # The length of `levels` is the depth: a shape, unlike a value, is known to a trace.
        self.roots = nn.Buffer(torch.zeros(0, dtype=torch.int32))
        self.feature = nn.Buffer(torch.zeros(0, dtype=torch.int32))
        self.branches = nn.Buffer(torch.zeros(0, dtype=torch.int32))
        self.levels = nn.Buffer(torch.zeros(0, dtype=torch.int32))
        self.threshold = nn.Buffer(torch.zeros(0))
        self.shares = nn.Buffer(torch.zeros(0))

    def _keep(self, forest: Any) -> None:
        trees = [estimator.tree_ for estimator in forest.estimators_]
        sizes = np.array([tree.node_count for tree in trees])
        roots = np.cumsum(sizes) - sizes
        children = np.concatenate([np.c_[tree.children_left, tree.children_right] for tree in trees])
        split = children[:, 0] >= 0
        children += np.repeat(roots, sizes)[:, None]

        distinct: dict[bytes, int] = {}
        leaves = (shares.tobytes() for tree in trees for shares in tree.value[tree.children_left < 0])
        number = np.zeros(len(split), dtype=int)
        number[~split] = [distinct.setdefault(leaf, len(distinct)) for leaf in leaves]
        number[split] = len(distinct) + np.arange(split.sum())

        exact = np.concatenate([tree.threshold for tree in trees])[split]
        # Rounded down, a threshold sends every float32 the same way as it does in float64.
        threshold = exact.astype(np.float32)
        threshold = np.where(threshold > exact, np.nextafter(threshold, np.float32(-np.inf)), threshold)
        unused = np.zeros(len(distinct))
        store(
            self,
            roots=number[roots],
            feature=np.r_[unused, np.concatenate([tree.feature for tree in trees])[split]],
            threshold=np.r_[unused, threshold],
            branches=np.r_[np.arange(len(distinct)).repeat(2), number[children[split]].ravel()],
            shares=np.stack([np.frombuffer(leaf) for leaf in distinct]),
            levels=np.arange(max(tree.max_depth for tree in trees)),
        )

    def _leaves(self, x: Tensor) -> Tensor:
        """What each tree's leaf holds, `[batch, trees, outputs]`."""
        # Walks lie along one axis, so that each look-up is one Gather in ONNX, which takes int32 indices.
        node = self.roots.repeat(x.shape[0])  # [batch * trees]
        rows = torch.arange(x.shape[0], dtype=torch.int32, device=x.device)[:, None] * self.channels
        offset, values = rows.expand(-1, self.trees).flatten(), x.flatten()
        for _ in range(len(self.levels)):
            value = values.index_select(0, offset + self.feature.index_select(0, node))
            right = value > self.threshold.index_select(0, node)
            node = self.branches.index_select(0, node + node + right.int())
        return self.shares.index_select(0, node).unflatten(0, (x.shape[0], self.trees))


class RandomForest(Classifier, _Trees):
    """Breiman's (2001) forest. A class's probability is its mean share in the leaves that a window reaches.

    Args:
        trees: How many to grow.
        max_depth: The most splits from root to leaf, or None for no limit.
        min_leaf: The fewest training windows in a leaf. More gives a smaller file.

    >>> model = RandomForest(channels=1, classes=2)
    >>> model.fit(torch.arange(20.0)[:, None], torch.arange(20) // 10)
    >>> model(torch.tensor([[2.0], [17.0]])).argmax(1).tolist()
    [0, 1]
    """

    def __init__(
        self, channels: int, classes: int, trees: int = 100, max_depth: int | None = None, min_leaf: int = 1
    ) -> None:
        super().__init__(channels, classes)
        self._plant(trees, max_depth, min_leaf)

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        forest = RandomForestClassifier(
            self.trees, max_depth=self.max_depth, min_samples_leaf=self.min_leaf, random_state=draw_seed()
        )
        self._keep(forest.fit(x, y))

    def _scores(self, x: Tensor) -> Tensor:
        return floored_log(self._leaves(x).sum(1), 1e-9)

    def _cost(self) -> int:
        return self.trees * self.classes
