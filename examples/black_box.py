"""Explain a gradient-boosted ranker of flats by a scorecard."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from bamlearn import explain_ranker

FEATURES = ["rent", "area", "floor", "balcony", "lift", "furnished"]


def flats(n, rng):
    sizes = rng.integers([500, 25, 0], [2000, 120, 8], size=(n, 3))
    return np.hstack([sizes, rng.integers(2, size=(n, 3))])


rng = np.random.default_rng(0)
seen = flats(2000, rng)
rent, area, floor, balcony, lift, _ = seen.T
appeal = area / 30 - rent / 600 + balcony - 2 * (floor > 3) * (1 - lift) + rng.normal(0, 0.3, 2000)
ranker = HistGradientBoostingRegressor(max_iter=50, random_state=0).fit(seen, appeal)

# Sixty searches, with twenty results each.
results, searches = flats(1200, rng), np.arange(1200) // 20
found = explain_ranker(ranker, results, groups=searches, feature_names=FEATURES)
print(found)

print("\nThe first two results:")
print(found.scorecard.explain(results[0], results[1]))
