from collections import Counter

import numpy as np
import pytest

from bamlearn import read_preferences
from bamlearn._results.choice_counts import choice_counts


def test_the_counts_are_those_of_the_rows_of_the_study():
    rng, rows = np.random.default_rng(0), []
    products = [(wifi, price) for wifi in (0, 1) for price in (9, 19, 29)]
    for voter in range(20):
        for task in range(10):
            shown = [*(products[p] for p in rng.permutation(6)[:2]), (0, 0)]
            best = 2 if voter < 8 and task < 7 else rng.integers(2)
            rows += [(voter, task, int(i == best), *option) for i, option in enumerate(shown)]
    table = dict(zip(["voter", "task", "chosen", "wifi", "price"], map(list, zip(*rows))))
    profile = read_preferences(table, alternative=["wifi", "price"])
    choosy = np.array(profile.voters) < 8
    found = choice_counts(profile._orders, profile.item_features.table, {0: choosy})

    offered, chosen = Counter(), Counter()
    for _, _, is_chosen, wifi, price in rows:
        levels = ["wifi"] * wifi + [f"price = {price}" if price else "none of these"]
        offered.update(levels)
        chosen.update(levels * is_chosen)
    assert {row.level: (row.chosen, row.n_offers) for row in found.rows} == {
        level: pytest.approx((chosen[level] / n, n)) for level, n in offered.items()
    }
    assert found.sides[0][0] == (("none of these", 0.7, 80), ("none of these", 0, 120))
