"""Which kinds of voter care about what."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bamlearn._core.arrays import Array
from bamlearn._inference.votes import Votes
from bamlearn._input.conditions import Condition, Features, candidates
from bamlearn.estimators._effects import regression_of
from bamlearn.estimators._tables import aligned

#: The chance that features which mean nothing yield any clear finding at all.
_FALSE_ALARM = 0.05
#: A difference that would be this rare by chance, had only it been looked at, is worth a mention.
_WORTH_MENTIONING = 0.005
#: A smaller group is a few people, and not a kind.
_LEAST_PEOPLE = 5
#: Only the most compared alternatives are looked at.
_MAX_SUBJECTS = 60
_MAX_SHOWN = 12


@dataclass(frozen=True)
class Kind:
    """The voters who meet a condition, whose mean is `inside` where the others' is `outside`.

    It is `clear` if the best of all the conditions tried would hardly differ so much by chance.
    """

    condition: Condition
    n_voters: int
    inside: float
    outside: float
    clear: bool


@dataclass(frozen=True)
class Taste:
    """A kind of voter who favours an alternative or an attribute more than the others do."""

    subject: str
    kind: Kind


def kinds_of_voter(features: Features, values: Array, people: Array) -> list[Kind | None]:
    """For each column of `values`, find the kind of voter for whom it is most clearly higher.

    There is none if no difference is worth a mention. A voter with no `people`, or with NaN,
    is left out.
    """
    conditions = candidates(features.take(np.flatnonzero(people)))
    if not conditions:
        return [None] * values.shape[1]
    met = np.array([condition.holds(features) for condition in conditions], dtype=float)
    weight, values = people[:, None] * ~np.isnan(values), np.nan_to_num(values)
    n_all, sums = weight.sum(axis=0), weight * values
    n_inside = met @ weight
    n_outside = n_all - n_inside
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = met @ sums / n_inside
        outside = (sums.sum(axis=0) - met @ sums) / n_outside
        squares = (sums * values).sum(axis=0) - sums.sum(axis=0) ** 2 / n_all
        explained = (inside - outside) ** 2 * n_inside * n_outside / n_all / (squares + 1e-9)
    testable = np.minimum(n_inside, n_outside) >= _LEAST_PEOPLE
    explained = np.where(testable, explained, 0).clip(0, 1)
    by_chance = special.betaincc(0.5, np.maximum(n_all - 2, 1) / 2, explained)

    kinds: list[Kind | None] = []
    for j, i in enumerate(explained.argmax(axis=0).tolist()):
        condition, means = conditions[i], (float(inside[i, j]), float(outside[i, j]))
        clear = bool(by_chance[i, j] * testable.sum() <= _FALSE_ALARM)
        if not testable[i, j] or not (clear or by_chance[i, j] <= _WORTH_MENTIONING):
            kinds.append(None)
        elif means[0] > means[1]:
            kinds.append(Kind(condition, int(n_inside[i, j]), *means, clear))
        else:
            (clause,) = condition.clauses
            opposite = Condition((clause.opposite(features.columns[clause.feature]),))
            kinds.append(Kind(opposite, int(n_outside[i, j]), *means[::-1], clear))
    return kinds


def _win_shares(votes: Votes, marks: Array) -> Array:
    """Return, for each voter, the share of comparisons that the side with the higher mark won."""
    lead = marks[votes.a] - marks[votes.b]
    net = np.bincount(votes.voter, votes.weight * lead * (votes.won - 0.5), len(votes.people))
    total = np.bincount(votes.voter, votes.weight * np.abs(lead), len(votes.people))
    return 0.5 + net / np.where(total > 0, total, np.nan)


def tastes(votes: Votes, voters: Features, items: Features | None, labels: Array) -> list[Taste]:
    """Find who favours each feature of the `items` or, with none, each alternative.

    The evidence is each voter's own comparisons, and not a model that was told their features.
    """
    if items is None:
        frequency = np.bincount(np.concatenate([votes.a, votes.b]))
        chosen = np.argsort(-frequency, kind="stable")[:_MAX_SUBJECTS]
        marks = {str(labels[a]): 1.0 * (np.arange(len(labels)) == a) for a in chosen}
    else:
        design, matrix = regression_of(votes, items)
        names = [r.name if r.clause else f"higher {r.name}" for r in design.regressors]
        marks = dict(zip(names[:_MAX_SUBJECTS], matrix.T))
    if not marks:
        return []
    shares = np.column_stack([_win_shares(votes, mark) for mark in marks.values()])
    people = votes.people * ~np.isnan(shares).all(axis=1)
    kinds = kinds_of_voter(voters.take(np.arange(len(people))), shares, people)
    found = [Taste(subject, kind) for subject, kind in zip(marks, kinds) if kind is not None]
    return sorted(found, key=lambda t: (not t.kind.clear, t.kind.outside - t.kind.inside))


def taste_lines(found: list[Taste]) -> list[str]:
    """Write the findings as a table."""
    if not found:
        return ["No kind of voter differs from the others by more than chance would explain."]
    cells = [["kind of voter", "voters", "care more for", "with them", "with others", ""]]
    for taste in found[:_MAX_SHOWN]:
        kind = taste.kind
        shares = [
            f"{kind.inside:.0%}",
            f"{kind.outside:.0%}",
            "" if kind.clear else "may be chance",
        ]
        cells.append([str(kind.condition), f"{kind.n_voters:,}", taste.subject, *shares])
    more = [f"... and {len(found) - _MAX_SHOWN:,} more"] if len(found) > _MAX_SHOWN else []
    meaning = (
        "The shares are of the comparisons that it wins, with such voters and with the others."
    )
    return [*aligned(cells, "<><>><"), *more, "", meaning]
