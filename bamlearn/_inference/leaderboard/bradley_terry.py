"""The baseline that held-out accuracy is shown beside."""

from typing import Self

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from bamlearn._core.arrays import Array


class BradleyTerry:
    """One score for each alternative, with a light ridge penalty, on integer rows."""

    def __init__(self, n_alternatives: int) -> None:
        self.n_alternatives = n_alternatives

    def fit(self, X: Array, y: Array, sample_weight: Array) -> Self:
        one_hot = sparse.eye_array(self.n_alternatives, format="csr")
        rows = one_hot[X[:, 1]] - one_hot[X[:, 2]]
        # With its mirror image beside each row, both classes occur.
        both = (sparse.vstack([rows, -rows]), np.append(y, 1 - y), np.tile(sample_weight, 2))
        self.scores = LogisticRegression(fit_intercept=False, max_iter=500).fit(*both).coef_[0]
        return self

    def decision_function(self, X: Array) -> Array:
        return self.scores[X[:, 1]] - self.scores[X[:, 2]]
