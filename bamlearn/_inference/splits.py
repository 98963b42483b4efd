"""Holding out a part of each voter's preferences, so that the rest cannot give it away.

Knowing the voter should help only if voters differ in taste. It would also help, with identical
voters, in three ways that a split must close:

- The pairs of one choice task share their noise, so a task stays whole.
- A prompt suits some alternatives whoever judges it, so a prompt stays whole.
- The pairs of one ranking share the noise of each alternative's place. So two alternatives are
  taken out of it together, and only their own order is tested.
"""

from dataclasses import dataclass, replace

import numpy as np

from bamlearn._core.arrays import Array, offsets_of
from bamlearn._core.folds import deal
from bamlearn._core.graph import Graph
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import PairSample, order_of_entries, sample_pairs
from bamlearn.exceptions import InputError

#: Counted ballots are split person by person, for a sample of about this many.
_MOST_PEOPLE = 8_000
#: Of more pairs than these, a sample is tested, and a sample is kept of rankings taken apart.
_MOST_TESTED, _MOST_PAIRS = 100_000, 300_000
#: The ways to split under which a gain from knowing the voter is taste.
ISOLATING = ("tasks", "prompts", "answers", "couples")


@dataclass(frozen=True, eq=False)
class HeldOutSplit:
    """The `fold` of each entry of the orders, and the pairs that are `tested`, each in one fold.

    `unit` says what was kept whole: one of `ISOLATING`, "pairs", "entries" or "voters".
    """

    orders: Orders
    unit: str
    fold: Array
    tested: PairSample

    def training(self, number: int) -> tuple[Orders, Array]:
        """Return the orders without one fold, and where their entries are among all."""
        orders, order = self.orders, order_of_entries(self.orders)
        lengths = np.bincount(order[self.fold != number], minlength=len(orders.owner))
        kept = np.flatnonzero(lengths > 1)
        entries = np.flatnonzero((self.fold != number) & (lengths > 1)[order])
        return _made_of(orders, kept, lengths[kept], entries), entries


def _made_of(orders: Orders, sources: Array, lengths: Array, entries: Array) -> Orders:
    """Return new orders, each of so many of the entries of its source."""
    return replace(
        orders,
        owner=orders.owner[sources],
        weight=orders.weight[sources],
        offsets=offsets_of(lengths),
        items=orders.items[entries],
        levels=orders.levels[entries],
        context=orders.context.take(sources, entries),
    )


def _as_pairs(orders: Orders, rng: np.random.Generator) -> Orders:
    pairs = sample_pairs(orders, _MOST_PAIRS, rng, ties=False)
    entries = np.column_stack([pairs.first, pairs.second]).ravel()
    return _made_of(orders, pairs.order, np.full(len(pairs.order), 2), entries)


def _person_by_person(orders: Orders, rng: np.random.Generator) -> Orders:
    if (orders.counts == 1).all():
        return orders
    share = min(1, _MOST_PEOPLE / orders.counts.sum())
    return replace(orders, counts=rng.binomial(orders.counts, share)).expanded()


def _are_single_rankings(orders: Orders) -> bool:
    """Tell whether voters gave one ranking each, even if it is written out as its pairs.

    Separate answers that link a voter's alternatives in circles now and then contradict each other.
    """
    if len(orders.owner) < 2 * len(np.unique(orders.owner)):
        return True
    if orders.context.choice is not None or (np.diff(orders.offsets) > 2).any():
        return False
    graph = Graph.of(orders.constraints(ties=True))
    return len(orders.owner) >= len(graph.voter) and not graph.looped.any()


def _prompts_can_be_held_out(orders: Orders) -> bool:
    """Tell whether most alternatives occur on several prompts.

    Where they do not, what a prompt does for an alternative is part of its score.
    """
    if orders.context.prompt is None or orders.context.prompt.min() < 0:
        return False
    prompt, m = orders.context.prompt[order_of_entries(orders)], len(orders.alternatives)
    n_prompts = np.bincount(np.unique(prompt * m + orders.items) % m)
    return bool(np.mean(n_prompts[orders.items] > 1) > 0.5)


def _isolating_unit(orders: Orders) -> str:
    if _prompts_can_be_held_out(orders):
        return "prompts"
    if orders.context.choice is not None:
        return "tasks"
    return "couples" if _are_single_rankings(orders) else "answers"


def _couples(voter: Array, items: Array, rng: np.random.Generator) -> Array:
    """Number each voter's alternatives in random twos. An odd one joins the last two."""
    m = items.max() + 1
    keys, entry = np.unique(voter * m + items, return_inverse=True)
    sizes = np.bincount(keys // m)
    place = deal(keys, len(keys), rng, within=keys // m)[entry] - offsets_of(sizes)[voter]
    return np.asarray(np.minimum(place // 2, sizes[voter] // 2 - 1))


def _folds(orders: Orders, unit: str, n_folds: int, rng: np.random.Generator) -> Array:
    """Give each entry a fold."""
    order, context = order_of_entries(orders), orders.context
    voter = orders.owner[order]
    if unit == "voters":
        if len(np.unique(voter)) < n_folds:
            raise InputError(f"there are too few voters for {n_folds} folds")
        return deal(voter, n_folds, rng)
    if unit == "prompts" and context.prompt is not None:
        return deal(context.prompt, n_folds, rng)[order]
    if unit == "tasks" and context.choice is not None:
        return deal(context.choice, n_folds, rng, within=orders.owner)[order]
    if unit in ("entries", "couples"):
        units = orders.items if unit == "entries" else _couples(voter, orders.items, rng)
        return deal(units, n_folds, rng, within=voter)
    # A voter's answers about the same alternatives have one sum of random marks, and stay together.
    marks = rng.integers(2**32, size=len(orders.alternatives))
    about = np.bincount(order, marks[orders.items], len(orders.owner))
    return deal(about, n_folds, rng, within=orders.owner)[order]


def split_of(orders: Orders, how: str, n_folds: int, rng: np.random.Generator) -> HeldOutSplit:
    """Split by "entries", by "voters", or so as to isolate "taste".

    "comparisons" is the last, except that rankings are taken apart into their pairs.
    """
    orders = _person_by_person(orders, rng)
    unit = how if how in ("entries", "voters") else _isolating_unit(orders)
    if how == "comparisons" and unit == "couples":
        orders, unit = _as_pairs(orders, rng), "pairs"
    fold = _folds(orders, unit, n_folds, rng)
    return HeldOutSplit(orders, unit, fold, _tested(orders, unit, fold, rng))


def _tested(orders: Orders, unit: str, fold: Array, rng: np.random.Generator) -> PairSample:
    if unit == "entries":
        return sample_pairs(orders, _MOST_TESTED, rng, ties=False)
    # Each order is cut into its parts in the folds, and pairs are taken within those.
    order = order_of_entries(orders)
    part = order * (fold.max() + 1) + fold
    entries = np.argsort(part, kind="stable")
    _, first, lengths = np.unique(part, return_index=True, return_counts=True)
    # A sample of pairs would break up choice tasks.
    most = _MOST_TESTED if orders.context.choice is None else len(order) ** 2
    pairs = sample_pairs(_made_of(orders, order[first], lengths, entries), most, rng, ties=False)
    first, second = entries[pairs.first], entries[pairs.second]
    return pairs._replace(order=order[first], first=first, second=second)
