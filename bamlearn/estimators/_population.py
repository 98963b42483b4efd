"""What a probabilistic estimator says of the population: who leads, and what is worth what."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.orders import Orders
from bamlearn._features import Features
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._inference.leaderboard.pairs import n_people, parts_of, votes_of
from bamlearn._inference.leaderboard.standings import Standings, standings
from bamlearn._inference.leaderboard.votes import Votes
from bamlearn._results import leaderboard as boards
from bamlearn._results.effects import NetEffects, net_effects, regression_of
from bamlearn._results.kinds import Taste, tastes
from bamlearn._results.leaderboard import Leaderboard
from bamlearn.exceptions import InputError, InputWarning, _Option

KEPT_NOTHING = "this model was fitted by an earlier bamlearn, which did not keep the comparisons"


def _level(level: Any) -> float:
    if not params.share("level", level):
        raise InputError("level must be above 0, as in level=0.95")
    return float(level)


class PopulationMixin:
    """Estimates from the comparisons that a fit has kept, whatever its model."""

    ties: str
    alternatives_: Array

    #: The comparisons of the fit. Models from before they were kept lack them.
    _orders: Orders | None = None
    #: The features, with a row for each of `alternatives_` and of `voters_`.
    _items: LabelledFeatures | None = None
    _voters: LabelledFeatures | None = None

    def _known_attributes(self) -> Features | None:
        """Return what is known about each of `alternatives_`, if anything is."""
        return None if self._items is None else self._items.table

    def _standings_of_the_model(self) -> Standings:
        """Estimate the leaderboard from the fitted voters, if their comparisons were not kept."""
        raise InputError(f"{KEPT_NOTHING}; fit it again for a leaderboard")

    def _votes(self) -> Votes:
        assert self._orders is not None
        return votes_of(self._orders, len(self.alternatives_), self.ties == "equal")

    def _parts(self) -> tuple[tuple[Hashable, ...], ...]:
        """Return the groups of alternatives that comparisons connect, largest first."""
        assert self._orders is not None
        parts = parts_of(self._orders, self.ties == "equal")
        return tuple(tuple(self.alternatives_[part]) for part in parts)

    def leaderboard(self, level: float = 0.95) -> Leaderboard:
        """Score each alternative by the chance that a random voter prefers it to a random other.

        The scores are estimated from the comparisons of the fit, and from the alternatives'
        features where those are few, so they do not depend on the seed. A tie counts half. The
        more the voters differ, the less a busy voter's further comparisons count.

        Parameters
        ----------
        level : float, default=0.95
            The share of intervals that should hold the true score. They treat the voter, not
            the pair, as the unit of sampling.

        Returns
        -------
        Leaderboard
            Rows of `alternative`, `score`, `low`, `high`, `best_rank` and `worst_rank`, best first.

        Warns
        -----
        InputWarning
            If parts of the data are not connected by any comparison.
        """
        check_is_fitted(self)
        level, labels = _level(level), self.alternatives_
        if self._orders is None:
            note = (
                f"Note that {KEPT_NOTHING}. The scores are those of its fitted voters, and it "
                "cannot say whether comparisons connect all the alternatives; fit it again."
            )
            found = self._standings_of_the_model()
            return boards.leaderboard_of(found, labels, level, notes=(note,))

        votes, known = self._votes(), self._known_attributes()
        features = np.zeros((len(labels), 0)) if known is None else regression_of(votes, known)[1]
        parts, uncompared = self._parts(), tuple(np.delete(labels, votes.compared))
        notes = boards.sample_notes(self._orders)
        if len(parts) > 1:
            notes.append(boards.unconnected_note(parts))
            warnings.warn(notes[-1], InputWarning, stacklevel=2)
        if uncompared:
            notes.append(boards.uncompared_note(uncompared, known is not None))
        facts = {"parts": parts, "uncompared": uncompared, "notes": tuple(notes)}
        return boards.leaderboard_of(standings(votes, features), labels, level, **facts)

    def net_effects(self, level: float = 0.95) -> NetEffects:
        """Estimate what each known attribute is worth to the voters, with the others held equal.

        Like the leaderboard, the effects are estimated from the comparisons of the fit, with the
        voter as the unit of sampling, and do not depend on the seed. An attribute and its
        opposite are one row.

        Returns
        -------
        NetEffects
            Rows of `attribute`, `effect`, `low`, `high` and `separable`, the most liked first.
        """
        check_is_fitted(self)
        known = self._known_attributes()
        if known is None:
            raise InputError(
                "net effects need known attributes; fit with ", _Option("item_features")
            )
        if self._orders is None:
            raise InputError(f"{KEPT_NOTHING}; fit it again for net effects")
        notes = boards.sample_notes(self._orders)
        return net_effects(self._votes(), known, _level(level), notes)

    def _tastes(self) -> list[Taste] | None:
        """Find which kinds of voter care about what; None without features of the voters."""
        if self._voters is None or self._orders is None:
            return None
        if n_people(self._orders) == 1:
            return []
        known = self._known_attributes()
        return tastes(self._votes(), self._voters.table, known, self.alternatives_)
