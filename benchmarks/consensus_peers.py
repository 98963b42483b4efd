"""Latent classes of Bradley-Terry: the usual way to let voters differ."""

from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, logsumexp

N_STARTS, N_STEPS, RIDGE = 5, 60, 0.1


class LatentClasses:
    """Each voter belongs to one class, with scores of its own. Takes integer (voter, a, b) rows.

    It is fitted by EM from several starts, and predicts by averaging over a voter's classes.
    """

    def __init__(self, n_voters: int, n_alternatives: int, n_classes: int) -> None:
        self.n, self.m, self.n_classes = n_voters, n_alternatives, n_classes

    def _newton_step(self, scores: np.ndarray, wins: np.ndarray) -> np.ndarray:
        chances, games = expit(scores[:, None] - scores), wins + wins.T
        gradient = (wins - games * chances).sum(axis=1) - RIDGE * scores
        information = games * chances * (1 - chances)
        hessian = np.diag(information.sum(axis=1) + RIDGE) - information
        return scores + np.linalg.solve(hessian, gradient).clip(-1, 1)

    def _run(self, wins: sparse.csr_array, seed: int) -> tuple[float, np.ndarray, np.ndarray]:
        classes = np.random.default_rng(seed).dirichlet(np.ones(self.n_classes), self.n)
        scores = np.zeros((self.n_classes, self.m))
        for _ in range(N_STEPS):
            tables = (wins.T @ classes).T.reshape(-1, self.m, self.m)
            scores = np.array([self._newton_step(*own) for own in zip(scores, tables)])
            log_chances = log_expit(scores[:, :, None] - scores[:, None]).reshape(len(scores), -1)
            joint = wins @ log_chances.T + np.log(classes.sum(axis=0) + 1)
            total = logsumexp(joint, axis=1, keepdims=True)
            classes = np.exp(joint - total)
        return total.sum() - RIDGE * (scores**2).sum() / 2, scores, classes

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        winner, loser = np.where(y[:, None] == 1, X[:, 1:], X[:, :0:-1]).T
        places = (X[:, 0], winner * self.m + loser)
        wins = sparse.csr_array((np.ones(len(X)), places), (self.n, self.m**2))
        runs = (self._run(wins, seed) for seed in range(N_STARTS))
        _, self.scores_, self.classes_ = max(runs, key=lambda run: run[0])
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        chances = expit(self.scores_[:, X[:, 1]] - self.scores_[:, X[:, 2]])
        first = (chances.T * self.classes_[X[:, 0]]).sum(axis=1)
        return np.column_stack([1 - first, first])
