"""What voters said, counted with no model: ratings, agreement, first choices and listings.

Shares weigh each voter by their survey weight, and counts are of people.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bamlearn._core.arrays import Array
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import order_of_entries, split_weights
from bamlearn._core.text import Sentence, aligned, counted, named, percent, wrapped

#: The chance that anything is called common ground on which a side is in truth evenly split.
_FALSE_ALARM = 0.05
_UNLISTED = (
    "Some rankings leave alternatives out, and what a voter left out is not compared at all. To "
    'count it as below all that they listed, read the file with unlisted="last" (--unlisted last).'
)


class Tally(NamedTuple):
    """What a group of voters said of one alternative. A figure that the input lacks is None.

    `n_voters` rated or listed it. `agree`, `disagree` and the mean `rating` are among those, and
    `first` and `listed` are shares of the whole group. `n_first` put it first, alone or tied.
    """

    alternative: Hashable
    n_voters: int
    rating: float | None = None
    agree: float | None = None
    disagree: float | None = None
    first: float | None = None
    listed: float | None = None
    n_first: int | None = None

    @property
    def stance(self) -> str:
        """Whether more of the voters "agree" or "disagree"."""
        return "agree" if (self.rating or 0) > 0 else "disagree"

    def __str__(self) -> str:
        if not self.n_voters:
            return "no votes"
        votes = counted(self.n_voters, "vote")
        if self.agree is not None and self.disagree is not None:
            return f"{percent(self.agree)} agree, {percent(self.disagree)} disagree ({votes})"
        if self.rating is not None:
            return f"rated {self.rating:z.2f} on average ({votes})"
        listed = "" if self.listed is None else f", {percent(self.listed)} list it ({votes})"
        return f"{percent(self.first or 0)} put it first{listed}"


def _ratio(part: Array, whole: Array | float) -> Array:
    return part / np.where(whole > 0, whole, np.nan)


def form_of(orders: Orders) -> str | None:
    """Return "agreement", "ratings", "rankings" or "partial rankings"; None for comparisons."""
    if (rating := orders.context.rating) is not None:
        is_poll = (rating == -1).any() and np.isin(rating, (-1, 0, 1)).all()
        return "agreement" if is_poll else "ratings"
    lengths = np.diff(orders.offsets)
    if lengths.max(initial=0) <= 2 or np.bincount(orders.owner).max() > 1:
        return None
    return "rankings" if lengths.min() == np.unique(orders.items).size else "partial rankings"


def tally(orders: Orders, form: str, group: Array | None = None) -> dict[Hashable, Tally]:
    """Count what the voters marked by `group`, by default all, said of each alternative."""
    m, order = len(orders.alternatives), order_of_entries(orders)
    survey, within = split_weights(orders)
    people = orders.counts * (1 if group is None else group)
    of_order = (people * survey)[orders.owner] * within
    weight = of_order[order]

    def total(values: Array | int) -> Array:
        return np.bincount(orders.items, weight * values, m)

    def n_people(entries: Array | bool) -> Array:
        said = (orders.owner[order] * m + orders.items)[entries & (weight > 0)]
        voter, item = np.divmod(np.unique(said), m)
        return np.bincount(item, people[voter], m).astype(np.int64)

    if (rating := orders.context.rating) is not None:
        figures = {"rating": _ratio(total(rating), total(1))}
        if form == "agreement":
            figures["agree"] = _ratio(total(rating > 0), total(1))
            figures["disagree"] = _ratio(total(rating < 0), total(1))
    else:
        top, bottom = orders.offsets[order], orders.offsets[order + 1] - 1
        has_favourite = (orders.levels[top] != orders.levels[bottom]) | (top == bottom)
        is_first = has_favourite & (orders.levels == orders.levels[top])
        figures = {"first": _ratio(total(is_first), of_order.sum()), "n_first": n_people(is_first)}
        if form == "partial rankings":
            figures["listed"] = _ratio(total(1), of_order.sum())
    figures["n_voters"] = n_people(True)
    return {
        label: Tally(label, **{name: x[a].item() for name, x in figures.items()})
        for a, label in enumerate(orders.alternatives)
    }


class SideTallies(NamedTuple):
    """What the voters who care about an attribute said of each alternative, and the others."""

    carers: Mapping[Hashable, Tally]
    others: Mapping[Hashable, Tally]


@dataclass(frozen=True)
class Tallies:
    """What all voters said, in the leaderboard's order, and the `sides` of each clear division."""

    form: str
    overall: Mapping[Hashable, Tally]
    sides: Mapping[int, SideTallies]

    @property
    def notes(self) -> list[str]:
        """How to read the counts."""
        return [_UNLISTED] if self.form == "partial rankings" else []

    def _lines(self, most: int | None) -> list[str]:
        cells = [(str(row), named(row.alternative)) for row in self.overall.values()]
        return [*aligned(cells[:most], "<<"), *wrapped(*self.notes)]

    def _json(self) -> dict[str, Any]:
        return {"votes": list(self.overall.values())}


@dataclass(frozen=True)
class CommonGround:
    """What each side of a division said of the statements of which both take the same view."""

    rows: tuple[tuple[Tally, Tally], ...]

    @property
    def sentence(self) -> Sentence:
        """The statement with the largest majority on both sides."""
        carers, others = self.rows[0]
        stance = carers.stance
        shares = " and ".join(percent(getattr(side, stance)) for side in (carers, others))
        link = ", most of all of" if len(self.rows) > 1 else ":"
        return Sentence(
            f"Both sides take the same view of {counted(len(self.rows), 'statement')}",
            f"{link} {named(carers.alternative)} ({shares} {stance}).",
        )

    def _lines(self, most: int | None) -> list[str]:
        lines = []
        for carers, others in self.rows[:most]:
            lines += wrapped(named(carers.alternative))
            lines += [f"  who care: {carers}", f"  others:   {others}"]
        return lines

    def _json(self) -> dict[str, Any]:
        return {"common_ground": [{"carers": one, "others": other} for one, other in self.rows]}


def _p_value_of_majority(share: float, n_voters: int) -> float:
    """Return the chance of so large a share if the voters were evenly split."""
    return float(stats.binom.sf(round(share * n_voters) - 1, n_voters, 0.5)) if n_voters else 1.0


def common_ground(sides: SideTallies) -> CommonGround | None:
    """Find the statements that most of each side agree with, or reject; the clearest first.

    Each side's majority must pass a binomial test, with Bonferroni's correction for the number of
    statements and the two stances.
    """

    def least_majority(pair: Sequence[Tally]) -> float:
        return float(min(getattr(side, pair[0].stance) for side in pair))

    def is_shared(pair: Sequence[Tally]) -> bool:
        stance = pair[0].stance
        p_value = max(_p_value_of_majority(getattr(side, stance), side.n_voters) for side in pair)
        return p_value * 2 * len(sides.carers) <= _FALSE_ALARM

    shared = filter(is_shared, zip(sides.carers.values(), sides.others.values()))
    rows = tuple(sorted(shared, key=least_majority, reverse=True))
    return CommonGround(rows) if rows else None
