"""What the sampler of bits makes of features: known attributes, and the designs of its priors."""

import re
from dataclasses import dataclass

import numpy as np

from bamlearn._core.arrays import Array, net_wins
from bamlearn._core.constraints import Constraints
from bamlearn._core.pickling import pickled_as
from bamlearn._features import Condition, Features, candidates
from bamlearn._features.design import Design
from bamlearn._inference.bayesian.chains import design_rows
from bamlearn._inference.bayesian.posterior import Given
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
class FeatureEncoding:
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
    ) -> "FeatureEncoding":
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


def given_to_chains(
    c: Constraints,
    k: int | None,
    n_free: int,
    items: Features | None,
    voters: Features | None,
    alternatives: Array,
) -> tuple[Given, FeatureEncoding]:
    """Settle the attributes: `k` in all or, if that is None, `n_free` beside the known ones."""
    room = int(_SHARE_FOR_CONDITIONS * k) if k else _ROOM_FOR_CONDITIONS
    encoding, item_design = FeatureEncoding.of(items, voters, c, room), None
    known = np.zeros((c.n_alternatives, 0), dtype=bool)
    if items is not None and encoding.items is not None:
        known, item_design = encoding.known(items), encoding.items.matrix(items)
    given = Given(
        k or known.shape[1] + n_free,
        known,
        item_design,
        design_rows(encoding.voters, voters, c.n_voters),
        0 if items is None else _N_FACTORS,
        _links_by_name(encoding.voters, alternatives),
    )
    return given, encoding
