"""Extremely randomised trees, which catch thresholds and interactions.

scikit-learn grows the trees. Its forest classes are not used: they spend longer on cloning and checking
than on a small table's trees, give no variance, and would store every level's count in every node.

References
----------
Geurts, Ernst and Wehenkel (2006). Extremely randomized trees. Machine Learning 63(1).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from solver.tables.categories import normalised
from solver.tables.settings import SETTINGS
from solver.types import Array


class Forest:
    """The trees split `inputs` to predict `targets`. Each leaf keeps the mean of its rows' `payload`."""

    def __init__(self, inputs: Array, targets: Array, payload: Any, trees: int, rng: np.random.Generator):
        # Imported here, since it takes most of a second and a table of numbers has no use for it.
        from sklearn import config_context
        from sklearn.tree import ExtraTreeRegressor

        (count, width), inputs = inputs.shape, _single(inputs)
        grower = ExtraTreeRegressor(
            max_features=min(round(SETTINGS.split_candidates * width**0.5), width),
            min_samples_split=SETTINGS.min_split,
            random_state=np.random.RandomState(rng.integers(2**31)),
        )
        size = int(np.clip(0.4 * count, *SETTINGS.tree_rows))
        samples = (rng.permutation(count)[:size] for _ in range(trees))
        with config_context(skip_parameter_validation=True):
            self.trees = [
                grower.fit(inputs[rows], targets[rows], check_input=False).tree_ for rows in samples
            ]
        gains = np.sum([tree.compute_feature_importances(normalize=False) for tree in self.trees], axis=0)
        self.importances = np.maximum(gains, 0) + 1e-12
        self.leaf_means = normalised(self._leaves(inputs).T.tocsr()) @ payload

    def predict(self, inputs: Array) -> Any:
        return self._leaves(inputs) @ self.leaf_means / len(self.trees)

    def _leaves(self, inputs: Array) -> Any:
        """A sparse array of rows x all the trees' nodes, with a 1 for each leaf that a row falls in."""
        inputs = _single(inputs)
        firsts = np.cumsum([0] + [tree.node_count for tree in self.trees])
        nodes = (np.column_stack([tree.apply(inputs) for tree in self.trees]) + firsts[:-1]).ravel()
        starts = len(self.trees) * np.arange(len(inputs) + 1)
        return sp.csr_array((np.ones(len(nodes)), nodes, starts), (len(inputs), firsts[-1]))


def _single(inputs: Array) -> Array:
    """The trees take single precision."""
    return np.ascontiguousarray(np.clip(inputs, -1e30, 1e30), np.float32)
