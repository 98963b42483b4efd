"""What the two sides of a division were observed to say. No model enters but the sides."""

from typing import NamedTuple

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import order_of_entries, split_weights, stratified_pairs

#: An alternative is shown if so many voters of each side spoke of it; of a small side, half of it
#: will do, down to the lesser number.
_ENOUGH_VOTERS, _FEWEST_VOTERS = 10, 5
#: A gap between mean ratings is visible from this many standard deviations of the ratings.
_VISIBLE_GAP = 0.15
_MOST_PAIRS = 1_000_000


class SideMeans(NamedTuple):
    """Rows of `alternative` codes, with a column for those who care and one for the others."""

    alternative: Array
    means: Array
    n_voters: Array


class Answers:
    """Each voter's ratings or, where there are none, the comparisons that each entry won."""

    def __init__(self, orders: Orders) -> None:
        order = order_of_entries(orders)
        survey, within = split_weights(orders)
        people = (orders.counts * survey)[orders.owner] * within
        ratings = orders.context.rating
        self.are_ratings = ratings is not None
        if ratings is None:
            opens = run_starts(order, orders.levels)
            tier = np.cumsum(opens) - 1
            middle = (np.flatnonzero(opens) + (np.bincount(tier) - 1) / 2)[tier]
            n_rivals = np.diff(orders.offsets)[order] - 1
            value = (orders.offsets[order + 1] - 1 - middle) / np.maximum(n_rivals, 1)
            weight = people[order] * n_rivals
        else:
            value, weight = ratings, people[order] * np.isfinite(ratings)
        said = weight > 0
        self.voter, self.item = orders.owner[order][said], orders.items[said]
        self.value, self.weight = value[said], weight[said]
        self.counts, self.n_alternatives = orders.counts, len(orders.alternatives)

    def _by_side(self, cares: Array, voter: Array, item: Array, values: Array) -> Array:
        cells = 2 * item + ~cares[voter]
        return np.bincount(cells, values, 2 * self.n_alternatives).reshape(-1, 2)

    def means(self, cares: Array) -> SideMeans:
        """Return the alternatives with enough votes on both sides, the clearest difference first.

        A difference is clearer the larger it is against its standard error.
        """
        weights = self._by_side(cares, self.voter, self.item, self.weight)
        sums = self._by_side(cares, self.voter, self.item, self.weight * self.value)
        cells = np.unique(self.voter * self.n_alternatives + self.item)
        voter, item = np.divmod(cells, self.n_alternatives)
        n_voters = self._by_side(cares, voter, item, self.counts[voter]).astype(np.int64)
        speakers = np.unique(voter)
        sides = np.bincount(~cares[speakers], self.counts[speakers], 2)
        enough = np.clip(sides / 2, _FEWEST_VOTERS, _ENOUGH_VOTERS)
        shown = np.flatnonzero((n_voters >= enough).all(axis=1))
        means, n_voters = sums[shown] / weights[shown], n_voters[shown]
        clarity = np.abs(means[:, 0] - means[:, 1]) / np.sqrt((1 / n_voters).sum(axis=1))
        first = np.argsort(-clarity.round(12), kind="stable")
        return SideMeans(shown[first], means[first], n_voters[first])

    def belie(self, has: Array, cares: Array) -> bool:
        """Whether the ratings bear out the complement of a set better than the set.

        Voters who rate everything low can prefer a set and still rate it lower than the others do.
        The same division is then better told as the others' liking for the other alternatives.
        """
        shown, means, _ = self.means(cares)
        gaps, visible = means[:, 0] - means[:, 1], _VISIBLE_GAP * self.value.std()
        return bool((gaps[has[shown]] < -visible).sum() > (gaps[~has[shown]] > visible).sum())


def wins_of_more(orders: Orders, grades: Array, cares: Array) -> tuple[float, float]:
    """Return how often the higher grade beats the lower, with those who care and with the others.

    Ties and grades of NaN are left out. A side that never met different grades has NaN.
    """
    pairs = stratified_pairs(orders, _MOST_PAIRS, np.random.default_rng(0), ties=False)
    survey, within = split_weights(orders)
    voter = orders.owner[pairs.order]
    lead = grades[orders.items[pairs.first]] - grades[orders.items[pairs.second]]
    weight = (orders.counts * survey)[voter] * within[pairs.order] * pairs.stands_for
    won, met = (np.bincount(~cares[voter], weight * rows, 2) for rows in (lead > 0, abs(lead) > 0))
    carers, others = won / np.where(met > 0, met, np.nan)
    return float(carers), float(others)
