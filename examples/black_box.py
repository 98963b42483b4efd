"""Explain a gradient-boosted ranker of flats by the attributes that it cares about."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from bamlearn import AttributeEncoder, explain_ranker

FEATURES = ["rent", "area", "floor", "balcony", "lift", "furnished"]


def flats(n, rng):
    sizes = rng.integers([500, 25, 0], [2000, 120, 8], size=(n, 3))
    return np.hstack([sizes, rng.integers(2, size=(n, 3))])


rng = np.random.default_rng(0)
seen = flats(2000, rng)
rent, area, floor, balcony, lift, _ = seen.T
appeal = area / 30 - rent / 600 + balcony - (floor > 3) * (1 - lift) + rng.normal(0, 0.3, 2000)
ranker = HistGradientBoostingRegressor(random_state=0).fit(seen, appeal)

explanation = explain_ranker(
    ranker, flats(48, rng), feature_names=FEATURES, encoder=AttributeEncoder(n_bins=3)
)
print(explanation)
