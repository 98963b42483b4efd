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
from bamlearn._core.labels import label_array
from bamlearn._core.orders import Orders
from bamlearn._core.pickling import pickled_as
from bamlearn._core.text import joined
from bamlearn._features.design import Design
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._inference.consensus.evidence import Side
from bamlearn._inference.consensus.fit import fit_consensus
from bamlearn._inference.consensus.names import name_of, side_of
from bamlearn._inference.consensus.observed import Answers, wins_of_more
from bamlearn._inference.consensus.pairs import count_violations, taking_part
from bamlearn._inference.consensus.shuffles import aids_of
from bamlearn._results.divisions import Division, DivisionEvidence, Divisions, Said
from bamlearn._results.explanations import PointsExplanation, PointsTerm
from bamlearn._results.kinds import Kind, kinds_of_voter
from bamlearn.estimators._base import Rows
from bamlearn.estimators._consensus_base import ConsensusEstimator
from bamlearn.exceptions import InputError, _Parameter

#: Time grows with the square of the number of attributes, and so many are no longer "a few".
_MOST_ATTRIBUTES = 32
#: An explanation names a nameless attribute by its holders if they are no more than this.
_HOLDERS_NAMED = 3


def _design_of(features: LabelledFeatures | None, rows: Array) -> Design:
    return Design(()) if features is None else Design.of(features.table.take(np.flatnonzero(rows)))


@pickled_as("ConsensusAttributeModel")
class ConsensusAttributeModel(ConsensusEstimator):
    """Find what the voters agree on, and the few attributes that divide them.

    A voter's score of an alternative is its consensus points, plus the points of each attribute
    that it has and the voter cares about. The higher score is the likelier to be preferred, so
    ties, contradictions and noise are all allowed for.

    Parameters
    ----------
    n_attributes : int or "auto", default="auto"
        From 0 to 32. "auto" keeps as many, up to 8, as help on held-out voters and recur on
        resampled ones: none, if the voters differ only by noise.
    item_features : data frame or mapping, optional
        A table indexed by alternative. It names the attributes (``price <= 1.29``), and predicts
        the alternatives in it that nobody has compared.
    voter_features : data frame or mapping, optional
        A table indexed by voter. It predicts the voters in it who have compared nothing, and the
        summary says which kinds of voter care about what.
    ties : {"equal", "ignore"}, default="equal"
        Whether a tie counts as half a win and half a loss, or says nothing.
    time_limit : float, optional
        Seconds for the fit, which then ends with the best that it has. So does Ctrl-C.
    n_jobs, random_state, verbose
        As in `BooleanAttributeModel`. The refits run in parallel.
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
        A set and its complement make the same model, and this is the smaller of the two.
    cares_proba_ : ndarray of float, shape (voters, attributes)
    cares_ : ndarray of bool, shape (voters, attributes)
        Where `cares_proba_` is above a half. `utilities`, `explain` and `violations_` use these.
    popularity_ : ndarray of float, shape (attributes,)
        The share of voters who care.
    stability_ : ndarray of float, shape (attributes,)
        The share of nine refits, each on two thirds of the voters, that find the attribute or
        nearly the same set again. NaN if there was no time for any, or only one voter.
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
            self._attach_form(X, y, len(orders.owner))
        return self

    def _learn(self, orders: Orders, compared: Array, k: int | None, budget: Budget) -> None:
        self._seed, table = budget.seed, self._known_attributes()
        side = Side.blank(len(compared))
        if table is not None:
            side = side_of(table, self._item_design, compared)
        evidence = self._evidence(orders, side)
        aids = aids_of(orders, self.ties == "equal", evidence, budget.rng(18))
        fit = fit_consensus(evidence, aids, k, budget)
        self._names = (None,) * len(fit.stability)
        if table is not None:
            table = table.take(np.flatnonzero(compared))
            self._names = tuple(name_of(table, members) for members in fit.model.has[compared].T)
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
        orders, fit, labels = self._orders, self._fit, self.alternatives_
        assert orders is not None
        answers, best = Answers(orders), np.argsort(-self._population_scores()[:-1], kind="stable")
        # Models from before the test keep the verdict of their refits.
        clear = fit.stability >= 0.5 if fit.clear is None else fit.clear
        rows = []
        for j, kind in enumerate(self._who_cares()):
            cares, is_named = self.cares_[:, j], self._names[j] is not None
            shown, means, n_voters = answers.means(cares)
            said = map(Said, labels[shown], *means.T.tolist(), *n_voters.T.tolist())
            division = Division(
                name=self.attribute_names_[j],
                share=float(self.popularity_[j]),
                stability=float(self.stability_[j]),
                kind="camps" if fit.camps is not None and fit.camps[j] else "degrees",
                evidence=DivisionEvidence(tuple(said), answers.are_ratings),
                is_clear=bool(clear[j]),
                column=j,
                holders=tuple(labels[best[self.has_[best, j]]]),
                is_named=is_named,
                wins=wins_of_more(orders, fit.model.exact_worth[:, j], cares) if is_named else None,
                voters=kind,
            )
            rows.append(division)
        n_voters = int(orders.counts[taking_part(orders, self.ties == "equal")[1]].sum())
        return Divisions(tuple(rows), n_voters, fit.automatic, fit.cut_short, fit.testable)

    def explain(self, voter: Hashable, a: Hashable, b: Hashable) -> PointsExplanation:
        """Return a voter's scores of two alternatives as sums of points. It prints as a table."""
        check_is_fitted(self)
        v = self._position(voter, self.voters_, "voter")
        i, j = (self._position(x, self.alternatives_, "alternative") for x in (a, b))
        if i == j:
            raise InputError(f"{a!r} is compared with itself (a == b)")
        cares, has_a, has_b, names = self.cares_[v], self.has_[i], self.has_[j], self._told_names()
        terms = [PointsTerm("consensus", int(self.consensus_[i]), int(self.consensus_[j]))]
        for n in np.flatnonzero(cares & (has_a | has_b)):
            terms.append(PointsTerm(names[n], *(self.points_[n] * self.has_[[i, j], n]).tolist()))
        masks = (has_a & ~has_b, has_b & ~has_a, has_a & has_b)
        for_a, for_b, both = (tuple(self.attribute_names_[cares & mask]) for mask in masks)
        ignored = tuple(names[~cares & (has_a != has_b)])
        odds = self._decide(Rows(*(np.array([cell]) for cell in (v, i, j, i < j))))
        chance = float(expit(odds[0]))
        return PointsExplanation(voter, a, b, for_a, for_b, both, tuple(terms), ignored, chance)

    def _told_names(self) -> Array:
        """Return the attributes' names, each nameless one with its holders if they are few."""
        return label_array(
            f"{text} ({joined(self.alternatives_[has])})"
            if name is None and has.sum() <= _HOLDERS_NAMED
            else text
            for name, text, has in zip(self._names, self.attribute_names_, self.has_.T)
        )

    def _who_cares(self) -> list[Kind | None]:
        """Find the kind of voter who cares most about each attribute, by comparisons alone."""
        if self._voters is None or not self.n_attributes_:
            return [None] * self.n_attributes_
        # With the features' prior left in, the features would be tested against themselves.
        assert self._orders is not None
        evidence = self._evidence(self._orders, Side.blank(len(self.alternatives_)))
        chances = self._fit.model.cares_after(replace(evidence, traits=0 * evidence.traits))
        table, people = self._voters.table.take(np.arange(len(chances))), evidence.counts
        found = kinds_of_voter(table, chances, people)
        for j, kind in enumerate(found):
            if kind is not None:
                met = kind.condition.holds(table)
                inside, outside = (
                    float(np.average(self.cares_proba_[: len(met), j], weights=people * side))
                    for side in (met, ~met)
                )
                found[j] = replace(kind, inside=inside, outside=outside)
        return found
