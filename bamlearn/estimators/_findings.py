"""Gathering what a fitted estimator found. A new finding takes one `add` here."""

import warnings
from collections.abc import Callable
from typing import Any

from bamlearn._core.labels import Described, codes_of
from bamlearn._results.consensus import AttributePoints, ConsensusPoints, Place
from bamlearn._results.divisions import Divisions
from bamlearn._results.exact import AttributeFindings
from bamlearn._results.findings import Findings, size_in_words
from bamlearn._results.leaderboard import Leaderboard
from bamlearn._results.tallies import SideTallies, Tallies, common_ground, form_of, tally
from bamlearn.exceptions import InputError, InputWarning, SizeLimitError

EXACT_HEADING = "The fewest attributes that explain it exactly"


def name_of(estimator: Any) -> str:
    """Name a kind of model as a sentence does."""
    if hasattr(estimator, "divisions"):
        return "consensus model"
    return "Bayesian model" if hasattr(estimator, "leaderboard") else "exact model"


def attribute_findings(fitted: Any) -> AttributeFindings:
    """Describe the has and cares of an exact model, or of one draw of a Bayesian one."""
    sizes = [upper for _, _, upper in fitted.history_]
    return AttributeFindings(
        stacks=fitted._model()._stacks,
        names=fitted._column_names(),
        shares=fitted.popularity_,
        alternatives=fitted.alternatives_,
        n_voters=int(fitted.counts_.sum()),
        n_violations=fitted._count_violations(),
        violation_weight=fitted.violation_weight_,
        status=fitted._status(),
        lower_bound=fitted.lower_bound_ if sizes else None,
        is_trivial=fitted.lower_bound_ < fitted.n_attributes_
        and sizes[:1] == [fitted.n_attributes_],
    )


def _points(fitted: Any, board: Leaderboard, divisions: Divisions) -> ConsensusPoints:
    labels, average = fitted.alternatives_, fitted._population_scores()
    order = codes_of([row.alternative for row in board], labels)
    places = (Place(labels[a], float(average[a]), int(fitted.consensus_[a])) for a in order)
    divides = (
        AttributePoints(
            row.name,
            tuple(labels[fitted.has_[:, row.column]]),
            int(fitted.points_[row.column]),
            row.share,
            row.stability,
            is_weak=not row.is_clear,
        )
        for row in divisions
    )
    explained, lead = 1 - fitted._missed_share, str(board.sentence)
    return ConsensusPoints(tuple(places), tuple(divides), explained, tuple(labels), lead)


def _tallies(fitted: Any, board: Leaderboard, divisions: Divisions | None) -> Tallies | None:
    orders = fitted._orders
    if orders is None or (form := form_of(orders)) is None:
        return None
    sides = {}
    for row in divisions or ():
        if row.is_clear:
            cares = fitted.cares_[:, row.column]
            sides[row.column] = SideTallies(tally(orders, form, cares), tally(orders, form, ~cares))
    counts = tally(orders, form)
    ranked = (row.alternative for row in board if row.alternative in counts)
    return Tallies(form, {label: counts[label] for label in ranked}, sides)


def _controlled(fitted: Any, controls: Any) -> Leaderboard | None:
    """Return the leaderboard with the given controls or, by default, with any style held equal."""
    if controls is not None:
        return fitted.leaderboard(controls=controls)
    if fitted._orders is None or fitted._orders.context.text is None:
        return None
    try:
        return fitted.leaderboard(controls="style")
    except InputError:  # The texts have no authors, or do not differ in style.
        return None


def _add_estimates(found: Findings, fitted: Any, controls: Any) -> None:
    """Add what a consensus or Bayesian model says, in the order in which a reader wants it."""

    def known(key: str, work_out: Callable[[], Any]) -> Any:
        record = found.get(key)
        return work_out() if record is None else record

    def effects() -> Any:
        return (
            fitted.net_effects() if fitted._orders is not None and fitted._has_effects() else None
        )

    board = known("leaderboard", fitted.leaderboard)
    divisions = fitted.divisions() if hasattr(fitted, "divisions") else None
    tallies = _tallies(fitted, board, divisions)
    # Where alternatives are only rows of features, the features matter and their places do not.
    are_described = isinstance(fitted.alternatives_[0], Described)

    bias = board.side_bias
    found.add("side_bias", "Does the side matter?", bias, minor=not (bias and bias.clear))
    found.add("leaderboard", "Who leads", board, minor=are_described)
    controlled = known("controlled_leaderboard", lambda: _controlled(fitted, controls))
    found.add("controlled_leaderboard", "Who leads, other things being equal", controlled)
    found.add("net_effects", "What each feature is worth", known("net_effects", effects))
    has_division = divisions is not None and any(row.is_clear for row in divisions)
    is_moot = divisions is not None and (divisions.n_voters == 1 or not divisions.automatic)
    # A poll is held to learn where opinions divide and meet, more than which statement is first.
    sides = list(tallies.sides.values()) if tallies and tallies.form == "agreement" else []
    before, minor = "leaderboard" if sides else "", is_moot and not has_division
    found.add("divisions", "What divides the voters", divisions, minor=minor, before=before)
    if sides:
        found.add(
            "common_ground", "What both sides agree on", common_ground(sides[0]), before=before
        )
    found.add("kinds", "Which kinds of voter favour what", known("kinds", fitted._kinds))
    found.add("votes", "What the voters said", tallies, minor=True)
    if divisions is not None:
        found.add("points", "The model's points", _points(fitted, board, divisions), minor=True)
    elif not fitted._has_effects():
        found.add("draw", "One draw of the model", attribute_findings(fitted), minor=True)


def add_findings(found: Findings, fitted: Any, controls: Any = None) -> None:
    """Add what a fitted estimator says with no further fit, unless another has said it."""
    found.size = size_in_words(int(fitted.counts_.sum()), len(fitted.alternatives_))
    if not hasattr(fitted, "leaderboard"):
        found.add("exact", EXACT_HEADING, attribute_findings(fitted))
        return
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # The records say these themselves.
            _add_estimates(found, fitted, controls)
    except SizeLimitError as error:
        found.left_out[f"what the {name_of(fitted)} says"] = str(error)


def findings_of(fitted: Any, controls: Any = None) -> Findings:
    """Return the record that the summary, the HTML, the plots and the JSON render."""
    found = Findings()
    add_findings(found, fitted, controls)
    return found


def summary_of(fitted: Any, most: int | None) -> str:
    """Describe a fitted estimator."""
    return findings_of(fitted).as_text(most)
