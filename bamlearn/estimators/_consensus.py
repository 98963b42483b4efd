"""A consensus that all voters share, and a few attributes that divide them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.utils.validation import check_is_fitted

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.labels import are_described, label_array
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.sampling import order_of_entries
from bamlearn._core.text import counted, is_statement, joined, named
from bamlearn._features.design import Design
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._features.paired import NONE_OF_THESE
from bamlearn._inference.consensus.evidence import ItemTerms
from bamlearn._inference.consensus.fitting import fit_consensus
from bamlearn._inference.consensus.graded import Ramp, consensus_ramps
from bamlearn._inference.consensus.names import Name, described_terms, labelled_terms, name_of
from bamlearn._inference.consensus.observed import Answers, wins_of_more
from bamlearn._inference.consensus.pairs import count_violations, taking_part
from bamlearn._inference.leaderboard.kinds import Kind
from bamlearn._results.divisions import LEAST_STABILITY, Division, DivisionEvidence, Divisions, Said
from bamlearn._results.explanations import PointsExplanation, PointsTerm
from bamlearn._results.tallies import form_of, tally
from bamlearn.estimators._consensus_base import ConsensusEstimator
from bamlearn.estimators._input import Rows
from bamlearn.exceptions import InputError, _Parameter

#: Time grows with the square of the number of attributes, and so many are no longer "a few".
_MOST_ATTRIBUTES = 32
#: An explanation names a nameless attribute by so many of its holders.
_HOLDERS_NAMED = 3
#: Two attributes split much the same voters if their chances of caring correlate this well.
_SAME_SPLIT = 0.7
#: Among more labels than the first number, one in no more tasks than the second is hardly seen.
_FEW_LABELS, _SELDOM = 50, 2


def _design_of(features: LabelledFeatures | None, rows: Array) -> Design:
    return Design(()) if features is None else Design.of(features.table.take(np.flatnonzero(rows)))


def _own_scores(orders: Orders, compared: Array) -> Array | None:
    """Mark the alternatives that get a free score, or return None if they are ordinary labels.

    They are not if they are rows of features, or if most of them are hardly seen again.
    """
    if are_described(orders.alternatives):
        return np.zeros_like(compared)
    choice, order = orders.context.choice, order_of_entries(orders)
    task = order if choice is None else choice[order]
    first = np.unique(task * len(compared) + orders.items, return_index=True)[1]
    people = orders.counts[orders.owner[order[first]]]
    recurs = np.bincount(orders.items[first], people, len(compared)) > _SELDOM
    are_labels = compared.sum() <= _FEW_LABELS or recurs[compared].mean() > 0.5
    return None if are_labels else recurs


@pickled_as("ConsensusAttributeModel")
class ConsensusAttributeModel(ConsensusEstimator):
    """Find what the voters agree on, and the few attributes that divide them.

    A voter's score of an alternative is its consensus points, plus the points of each attribute
    that it has and the voter cares about. The higher score is the likelier to be preferred, so
    ties, contradictions and noise are all allowed for.

    Parameters
    ----------
    n_attributes : int or "auto", default="auto"
        From 0 to 32. "auto" keeps as many, up to 8, as pass a test for a division: none, if the
        voters differ only by noise or in how much care they take.
    item_features : data frame or mapping, optional
        A table indexed by alternative. It names the attributes (``price <= 1.29``), and predicts
        the alternatives in it that nobody has compared. By default, the profile's own.
    voter_features : data frame or mapping, optional
        A table indexed by voter. It predicts the voters in it who have compared nothing, and the
        summary says which kinds of voter care about what.
    ties : {"equal", "ignore"}, default="equal"
        Whether a tie counts as half a win and half a loss, or says nothing.
    time_limit : float, optional
        Seconds for the fit, which then ends with the best that it has. So does Ctrl-C.
    n_jobs, random_state, verbose
        As in `BooleanAttributeModel`. The fit uses one core.
    paired : bool, default=False
        Whether an array's left half describes a and its right half b. Of an odd number of columns,
        the first is the voter.

    Attributes
    ----------
    consensus_ : ndarray of int, shape (alternatives,)
        The points that every voter gives, from 0.
    points_ : ndarray of int, shape (attributes,)
        What each attribute adds for a voter who cares; the attributes that divide most come first.
    has_ : ndarray of bool, shape (alternatives, attributes)
        A set and its complement make the same model, and this is the smaller of the two, unless
        ratings bear out the other. Of a graded attribute (``lower price``), it is the upper half.
    cares_proba_ : ndarray of float, shape (voters, attributes)
    cares_ : ndarray of bool, shape (voters, attributes)
        Where `cares_proba_` is above a half. `utilities`, `explain` and `violations_` use these.
    popularity_ : ndarray of float, shape (attributes,)
        The share of voters who care.
    stability_ : ndarray of float, shape (attributes,)
        The share of resamples of the voters in which the attribute fits better than any quite
        different one, and than none. NaN if there was no time, or only one voter.
    slope_ : float
        The log-odds that one point is worth. The other fitted attributes of
        `BooleanAttributeModel` are there too; nothing is proven.

    Examples
    --------
    >>> sweet, plain = ["cake", "donut", "eggs", "toast"], ["eggs", "toast", "cake", "donut"]
    >>> model = ConsensusAttributeModel(random_state=0).fit([sweet] * 30 + [plain] * 20)
    >>> model.n_attributes_, model.has_[:, 0].sum().item(), model.rank("a new voter")[0]
    (1, 2, 'cake')
    """

    def __init__(
        self,
        n_attributes: int | str = "auto",
        *,
        item_features: Any = None,
        voter_features: Any = None,
        ties: str = "equal",
        time_limit: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        paired: bool = False,
    ) -> None:
        self.n_attributes = n_attributes
        self.item_features = item_features
        self.voter_features = voter_features
        self.ties = ties
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.paired = paired

    def _size(self) -> int | None:
        if isinstance(self.n_attributes, str) and self.n_attributes == "auto":
            return None
        k = params.whole("n_attributes (unless 'auto')", self.n_attributes, 0)
        if k > _MOST_ATTRIBUTES:
            raise InputError(
                _Parameter("n_attributes"),
                f" is {k}, but the consensus model takes at most {_MOST_ATTRIBUTES}; "
                "the Bayesian model takes more",
            )
        return k

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit on rankings or (voter, a, b) rows, as `BooleanAttributeModel.fit` does."""
        budget, k = self._start_budget(), self._size()
        orders, items, voters = self._read_fit_input(X, y, sample_weight)
        compared, active = taking_part(orders, self.ties == "equal")
        if not orders.weight.any():
            raise InputError("the input is empty: all weights are zero")
        if not compared.any():
            raise InputError("the input is empty: it has no comparison to learn from")
        with budget.catching_ctrl_c():
            self.__dict__.pop("violations_", None)
            self._remember(orders, items, voters)
            self._item_design = _design_of(items, compared)
            self._voter_design = _design_of(voters, active)
            self._learn(orders, compared, k, budget)
            self._check(orders)
            self._attach_form(X, y)
        return self

    def _item_terms(self, orders: Orders, compared: Array) -> tuple[ItemTerms, list[Name | Ramp]]:
        """Return what the features say and, for described alternatives, each condition's name."""
        table, self._ramps = self._known_attributes(), None
        if table is None:
            return ItemTerms.blank(len(compared)), []
        if (has_own_score := _own_scores(orders, compared)) is not None:
            self._ramps = consensus_ramps(table.take(np.flatnonzero(compared)))
            items, names = described_terms(table, self._regressors(table), compared, has_own_score)
            if names:
                return items, names
            self._ramps = None
        return labelled_terms(table, self._regressors(table), compared), []

    def _learn(self, orders: Orders, compared: Array, k: int | None, budget: Budget) -> None:
        self._seed, table = budget.seed, self._known_attributes()
        items, names = self._item_terms(orders, compared)
        evidence = self._evidence(orders, items)
        fit = fit_consensus(orders, evidence, self.ties == "equal", k, budget)
        self._names = (None,) * len(fit.stability)
        if items.are_described:
            distances = (
                np.abs(items.conditions - column).sum(axis=1) for column in fit.model.amounts.T
            )
            self._names = tuple(names[distance.argmin()] for distance in distances)
        elif table is not None:
            seen = table.take(np.flatnonzero(compared))
            self._names = tuple(name_of(seen, members) for members in fit.model.has[compared].T)
        fit = self._with_uncompared(fit, np.flatnonzero(~compared))
        cares = fit.model.cares_after(evidence)
        self.popularity_ = evidence.people @ cares / evidence.people.sum()
        self._attach_labels(orders, budget)
        self._keep(fit, cares)

    def _check(self, orders: Orders) -> None:
        """Check the model against the input, and claim no proof."""
        counted = count_violations(orders, self.ties == "equal", self._model()._stacks)
        self._n_violations, self.violation_weight_, self._missed_share = counted
        self._claim_no_proof("consensus", 1)

    def divisions(self) -> Divisions:
        """Say what divides the voters, and show what each side said.

        Returns
        -------
        Divisions
            A row for each attribute, with its `name`, `share`, `stability`, `kind` ("camps" or
            "degrees") and `evidence`. A row that `is_clear` is False for may be chance.
        """
        check_is_fitted(self)
        assert self._orders is not None
        fit, answers, rows = self._fit, Answers(self._orders), list[Division]()
        for j, kind in enumerate(self._who_cares()):
            rows.append(self._related(self._division(j, answers, kind), rows))
        n_voters = int(
            self._orders.counts[taking_part(self._orders, self.ties == "equal")[1]].sum()
        )
        return Divisions(tuple(rows), n_voters, fit.automatic, fit.cut_short, fit.testable)

    def _division(self, j: int, answers: Answers, kind: Kind | None) -> Division:
        orders, fit, labels, cares = self._orders, self._fit, self.alternatives_, self.cares_[:, j]
        assert orders is not None
        best, is_named = (
            np.argsort(-self._population_scores()[:-1], kind="stable"),
            self._names[j] is not None,
        )
        shown, means, n_voters = answers.means(cares)
        said = map(Said, labels[shown], *means.T.tolist(), *n_voters.T.tolist())
        division = Division(
            name=self.attribute_names_[j],
            share=float(self.popularity_[j]),
            stability=float(self.stability_[j]),
            kind="camps" if fit.camps is not None and fit.camps[j] else "degrees",
            evidence=DivisionEvidence(tuple(said), answers.are_ratings),
            # Models from before the test keep the verdict of their refits.
            is_clear=bool(
                fit.stability[j] >= LEAST_STABILITY if fit.clear is None else fit.clear[j]
            ),
            column=j,
            holders=tuple(labels[best[self.has_[best, j]]]),
            is_named=is_named,
            wins=wins_of_more(orders, self._compared_grades(j), cares) if is_named else None,
            voters=kind,
        )
        if division.example is None or form_of(orders) != "agreement":
            return division
        side, example = cares[: len(orders.voters)], division.example.alternative
        carers, others = (
            tally(orders, "agreement", s)[example].agree or 0.0 for s in (side, ~side)
        )
        return replace(division, agreement=(carers, others))

    def _compared_grades(self, j: int) -> Array:
        """Return an attribute's grades, with NaN for "none of these", which is no product."""
        is_none = np.array([str(label) == NONE_OF_THESE for label in self.alternatives_])
        is_left_out = is_none & (str(self._names[j]) != NONE_OF_THESE)
        return np.where(is_left_out, np.nan, self._fit.model.amounts[:, j])

    def _related(self, division: Division, earlier: list[Division]) -> Division:
        """Note if a division splits much the same voters as an earlier one, and is of its kind."""
        people = self._people()
        for other in (row for row in earlier if row.is_clear and row.follows is None):
            cares = self.cares_proba_[: len(people), [other.column, division.column]]
            (first, both), (_, second) = np.cov(cares.T, aweights=people, ddof=0)
            if division.is_clear and both**2 > _SAME_SPLIT**2 * first * second:
                return replace(
                    division, kind=other.kind, follows=other.subject, mirrors=bool(both < 0)
                )
        return division

    def explain(self, voter: Hashable, a: Hashable, b: Hashable) -> PointsExplanation:
        """Return a voter's scores of two alternatives as sums of points. It prints as a table."""
        check_is_fitted(self)
        v = self._position(voter, self.voters_, "voter")
        i, j = (self._position(x, self.alternatives_, "alternative") for x in (a, b))
        if i == j:
            raise InputError(f"{a!r} is compared with itself (a == b)")
        cares, worth, names = self.cares_[v], self._fit.model.worth[[i, j]], self._told_names()
        terms = [PointsTerm("consensus", int(self.consensus_[i]), int(self.consensus_[j]))]
        for n in np.flatnonzero(cares & worth.any(axis=0)):
            terms.append(PointsTerm(names[n], *worth[:, n].tolist()))
        lead = worth[0] - worth[1]
        masks = (lead > 0, lead < 0, (lead == 0) & (worth[0] > 0))
        for_a, for_b, both = (tuple(self.attribute_names_[cares & mask]) for mask in masks)
        ignored = tuple(names[~cares & (lead != 0)])
        odds = self._decide(Rows(*(np.array([cell]) for cell in (v, i, j, i < j))))
        chance = float(expit(odds[0]))
        a, b = self.alternatives_[[i, j]]
        return PointsExplanation(voter, a, b, for_a, for_b, both, tuple(terms), ignored, chance)

    def _told_names(self) -> Array:
        """Return the attributes' names; a nameless one is told by the alternatives that have it."""

        def told(j: int) -> str:
            holders = self.alternatives_[self.has_[:, j]]
            if self._names[j] is not None or not len(holders):
                return str(self.attribute_names_[j])
            if any(map(is_statement, holders)):
                return f"the {counted(len(holders), 'statement')} of division {j + 1}"
            return joined([named(holder) for holder in holders], _HOLDERS_NAMED)

        return label_array(map(told, range(self.n_attributes_)))

    def _who_cares(self) -> list[Kind | None]:
        """Find the kind of voter who cares most about each attribute, by comparisons alone."""
        if self._voters is None or not self.n_attributes_:
            return [None] * self.n_attributes_
        found, people = self._kinds_favouring(self._fit.model.amounts), self._people()
        for j, kind in enumerate(found):
            if kind is not None:
                met = kind.condition.holds(self._voters.table)[: len(people)]
                inside, outside = (
                    float(np.average(self.cares_proba_[: len(people), j], weights=people * side))
                    for side in (met, ~met)
                )
                found[j] = (
                    replace(kind, inside=inside, outside=outside) if inside > outside else None
                )
        return found
