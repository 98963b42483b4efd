"""What the Bayesian model makes of features: known attributes, and the designs of its priors."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array, net_wins
from bamlearn._core.constraints import Constraints
from bamlearn._core.labels import codes_of, label_array
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._exact.dispatch import Problem
from bamlearn._features import Condition, Features, candidates
from bamlearn._features.design import Design
from bamlearn._features.known import Known, default_names
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._inference.bayesian.posterior import Given, Samples, automatic_size
from bamlearn._inference.bayesian.predictive import Predictive, Side
from bamlearn._inference.bayesian.priors import Links

#: With so many copies of a condition and of its opposite, a voter can give it -3 to 3 points.
_MAX_COPIES = 3
#: A number is cut at as many of these thresholds as there is room for.
_THRESHOLDS = (8, 4, 2, 1)
#: The attributes that conditions may take: under "auto", and as a share of a given number.
_ROOM_FOR_CONDITIONS, _SHARE_FOR_CONDITIONS = 96, 2 / 3
#: Known attributes cannot adapt to tastes that go together, so hidden factors link their cares.
_N_FACTORS = 4


@pickled_as("Encoding")
@dataclass(frozen=True)
class Encoding:
    """How a label's features become its known attributes and its row of a design.

    There is a condition for each known attribute, so copies are repeated. `voters` is an empty
    design if only the alternatives have features.
    """

    conditions: tuple[Condition, ...]
    items: Design | None
    voters: Design

    @classmethod
    def of(
        cls, items: Features | None, voters: Features | None, c: Constraints, room: int
    ) -> "Encoding":
        """Choose for the labels that `c` compares, with at most `room` known attributes."""
        design = Design(()) if voters is None else Design.of(voters)
        if items is None:
            return cls((), None, design)
        return cls(_conditions(items, c, room // 2), Design.of(items), design)

    def known(self, items: Features) -> Array:
        """Return which alternative has which known attribute."""
        met = {condition: condition.holds(items) for condition in set(self.conditions)}
        columns = [met[condition] for condition in self.conditions]
        return np.array(columns, dtype=bool).reshape(len(columns), len(items)).T

    def voter_design(self, voters: LabelledFeatures | None, n_voters: int) -> Array:
        """Return a row for each voter; without their features, it has no columns."""
        return np.zeros((n_voters, 0)) if voters is None else self.voters.matrix(voters.table)


def _conditions(items: Features, c: Constraints, most: int) -> tuple[Condition, ...]:
    """Choose up to `most` conditions, copies included, and give each its opposite."""
    for n_thresholds in _THRESHOLDS:
        found = candidates(items, n_thresholds)
        if len(found) <= most:
            break
    else:
        wins = net_wins(len(items), c.winner, c.loser, c.weight)
        telling = [abs(wins[met].sum()) / met.std() for met in (x.holds(items) for x in found)]
        found = [found[i] for i in np.sort(np.argsort(telling)[::-1][:most])]
    chosen: list[Condition] = []
    for condition in found:
        (clause,) = condition.clauses
        opposite = Condition((clause.opposite(items.columns[clause.feature]),))
        # Of two categories, each is the other's opposite.
        if condition not in chosen:
            copies = min(_MAX_COPIES, most // len(found))
            chosen += [condition] * copies + [opposite] * copies
    return tuple(chosen)


def _links_by_name(design: Design, alternatives: Array) -> Links | None:
    """Find features of voters that are named for alternatives: ``owns_tea``, ``owns_soda``, ..."""
    names = [str(label).casefold() for label in alternatives]
    code_of = dict(zip(names, range(len(names))))
    families: dict[str, list[tuple[int, int]]] = {}
    for feature, regressor in enumerate(design.regressors):
        name = regressor.name.casefold()
        cuts = [match.start() for match in re.finditer(r"[\W_]", name)]
        splits = [(name[:i], name[i + 1 :]) for i in cuts] + [(name[i:], name[:i]) for i in cuts]
        for stem, label in [split for split in splits if split[1] in code_of][:1]:
            families.setdefault(stem, []).append((feature, code_of[label]))
    members = [
        (*link, family)
        for family, links in enumerate(links for links in families.values() if len(links) > 1)
        for link in links
    ]
    return Links(*np.array(members).T) if members else None


def rows_in(drawn: Array, size: int) -> Array:
    """Return the position of each of `size` codes among the `drawn` ones, or -1."""
    return codes_of(range(size), drawn.tolist())


@dataclass(frozen=True)
class Drawn:
    """The voters and alternatives that the chains draw, with the comparisons renumbered for them.

    Where there are features, a label without comparisons is left out: its features predict it
    exactly, and a long catalogue costs the chains nothing.
    """

    problem: Problem
    pairs: Constraints
    voter_codes: Array
    item_codes: Array
    alternatives: Array
    items: LabelledFeatures | None
    voters: LabelledFeatures | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        orders: Orders,
        items: LabelledFeatures | None,
        voters: LabelledFeatures | None,
    ) -> "Drawn":
        """Select from a problem, whose labels are the rows of the features."""
        c = problem.pairs
        voter_codes, item_codes = np.arange(c.n_voters), np.arange(c.n_alternatives)
        if voters is not None:
            voter_codes = np.flatnonzero(c.sizes)
            c, voters = c.of_voters(voter_codes), voters.take(voter_codes)
        if items is not None:
            c, item_codes = c.compact()
            items = items.take(item_codes)
        alternatives = label_array(orders.alternatives)[item_codes]
        return cls(problem, c, voter_codes, item_codes, alternatives, items, voters)

    def given(self, k: int | None, has: Known | None) -> tuple[Given, Encoding | None]:
        """Settle the attributes, `k` in all unless it is None, and what the chains are told."""
        c, n_free = self.pairs, 0 if k else automatic_size(self.problem.adjacent)
        known = np.zeros((c.n_alternatives, 0), dtype=bool) if has is None else has.matrix
        if self.items is None and self.voters is None:
            return Given(k or n_free, known), None
        items, voters = (None if f is None else f.table for f in (self.items, self.voters))
        room = int(_SHARE_FOR_CONDITIONS * k) if k else _ROOM_FOR_CONDITIONS
        encoding, item_design = Encoding.of(items, voters, c, room), None
        if items is not None and encoding.items is not None:
            known, item_design = encoding.known(items), encoding.items.matrix(items)
        given = Given(
            k or known.shape[1] + n_free,
            known,
            item_design,
            encoding.voter_design(self.voters, c.n_voters),
            0 if items is None else _N_FACTORS,
            _links_by_name(encoding.voters, self.alternatives),
        )
        return given, encoding


def attribute_names(encoding: Encoding | None, k: int) -> list[str]:
    """Name the known attributes ``wifi``, ``wifi (2)``, ``not wifi``, ..., and number the rest."""
    texts = [] if encoding is None else list(map(str, encoding.conditions))
    names, seen = [], Counter[str]()
    for text in [*texts, *default_names(k - len(texts))]:
        seen[text] += 1
        names.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return names


def predictive_of(
    samples: Samples,
    voter_rows: Array,
    item_rows: Array,
    encoding: Encoding | None,
    voters: LabelledFeatures | None,
    items: LabelledFeatures | None,
) -> Predictive:
    """Put the draws together with each label's row in them, and with its encoded features."""
    of_voters, of_items = Side(voter_rows), Side(item_rows)
    if encoding is not None:
        of_voters = Side(voter_rows, encoding.voter_design(voters, len(voter_rows)))
        if items is not None and encoding.items is not None:
            of_items = Side(
                item_rows, encoding.items.matrix(items.table), encoding.known(items.table)
            )
    return Predictive(samples, of_voters, of_items)
