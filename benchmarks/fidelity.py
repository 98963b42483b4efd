"""How faithfully three readable models mimic a gradient-boosted ranker and a real ranking.

Usage: python benchmarks/fidelity.py DATA_FOLDER

Each is fitted on three quarters of the items and scored on all pairs that involve another item.
A pair that a model scores equally counts as half right.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from reporting import markdown
from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from bamlearn import AttributeEncoder, explain_ranker

N_SPLITS = 5


def rankers(data: Path) -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    boosted = GradientBoostingRegressor(random_state=0).fit(X[:300], y[:300])
    yield "gradient boosting, 142 items", X[300:], boosted.predict(X[300:])
    candy = pd.read_csv(data / "tables" / "candy.csv", index_col=0)
    yield "candy.csv, 85 items", candy.drop(columns="winpercent"), candy.winpercent.to_numpy()


def sparse_logistic(has: np.ndarray, scores: np.ndarray, size: int) -> np.ndarray:
    """Return the weights of the least penalised L1 fit on pairs that uses at most `size`."""
    a, b = np.nonzero(scores[:, None] != scores)
    X, y, best = has[a] - has[b], scores[a] > scores[b], np.zeros(has.shape[1])
    for C in np.geomspace(1e-4, 1, 40):
        model = LogisticRegression(C=C, l1_ratio=1, solver="liblinear", fit_intercept=False)
        if np.count_nonzero(weights := model.fit(X, y).coef_[0]) > size:
            break
        best = weights
    return best


def surrogates(
    items: pd.DataFrame, scores: np.ndarray, train: np.ndarray
) -> Iterator[tuple[str, np.ndarray, int]]:
    """Yield each model's name, its scores for all items, and how many terms it has."""
    found = explain_ranker(lambda _: scores[train], items[train], test_size=0, time_limit=10)
    cares = found.model.cares_[0].astype(int)
    yield "explain_ranker", found.encoder.transform(items) @ cares, cares.sum()
    tree = DecisionTreeRegressor(max_depth=3, random_state=0).fit(items[train], scores[train])
    yield "depth-3 tree", tree.predict(items), tree.get_n_leaves() - 1
    has = AttributeEncoder(negations=False).fit(items[train]).transform(items).astype(float)
    weights = sparse_logistic(has[train], scores[train], cares.sum())
    yield "sparse logistic", has @ weights, np.count_nonzero(weights)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    warnings.simplefilter("ignore")
    rows = []
    for name, items, scores in rankers(parser.parse_args().data):
        results: dict[str, list[tuple[float, ...]]] = {}
        for seed in range(N_SPLITS):
            train = np.random.default_rng(seed).permutation(len(items)) < 0.75 * len(items)
            a, b = np.nonzero((scores[:, None] > scores) & ~(train[:, None] & train))
            for model, guess, size in surrogates(items, scores, train):
                right, tied = np.mean(guess[a] > guess[b]), np.mean(guess[a] == guess[b])
                results.setdefault(model, []).append((right + tied / 2, tied, size))
        for model, values in results.items():
            (fidelity, tied, size), spread = np.mean(values, axis=0), np.std(values, axis=0)[0]
            rows.append(
                [name, model, f"{fidelity:.3f} ± {spread:.3f}", f"{tied:.0%}", f"{size:.0f}"]
            )
    print(markdown(["ranker", "model", "fidelity", "tied", "terms"], rows))


if __name__ == "__main__":
    main()
