"""Gathering what a fitted estimator found."""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._inference.consensus.pairs import taking_part
from bamlearn._inference.leaderboard.pairs import n_people
from bamlearn._results.consensus import Divide, Findings, Place, summary_lines
from bamlearn._results.exact import headline, summary
from bamlearn._results.kinds import taste_lines
from bamlearn._results.leaderboard import uncompared_note, unconnected_note
from bamlearn.estimators._population import KEPT_NOTHING


def _rivals(fitted: Any, best: Array, n_voters: int) -> Array:
    """Return those of `best` whose average trails the first's by under two standard errors."""
    model, first, others = fitted._fit.model, best[0], best[1:]
    scores, share = model.scores(fitted.popularity_), fitted.popularity_
    differs = model.has[first] != model.has[others]
    between_voters = differs @ (model.points**2 * share * (1 - share)) / n_voters
    doubt = (model.doubt[first] + model.doubt[others]) / model.slope**2
    return others[scores[first] - scores[others] < 2 * np.sqrt(between_voters + doubt)]


def _warnings(fitted: Any, compared: Array) -> list[str]:
    parts = fitted._parts()
    uncompared = np.delete(fitted.alternatives_, np.flatnonzero(compared))
    notes = [unconnected_note(parts)] if len(parts) > 1 else []
    if len(uncompared):
        notes.append(uncompared_note(tuple(uncompared), fitted._items is not None))
    return notes


def findings_of(fitted: Any) -> Findings:
    """Return the facts that the summary and the plot show."""
    assert fitted._orders is not None
    compared = taking_part(fitted._orders, fitted.ties == "equal")[0]
    average, labels = fitted._population_scores()[:-1], fitted.alternatives_
    best, n_voters = np.argsort(-average, kind="stable"), n_people(fitted._orders)
    places = (Place(labels[a], float(average[a]), int(fitted.consensus_[a])) for a in best)
    divides = (
        Divide(
            column=j,
            name=fitted.attribute_names_[j],
            holders=tuple(labels[best[fitted.has_[best, j]]]),
            points=int(fitted.points_[j]),
            share=float(fitted.popularity_[j]),
            stability=float(fitted.stability_[j]),
            kind=kind,
        )
        for j, kind in enumerate(fitted._who_cares())
    )
    return Findings(
        n_voters=n_voters,
        places=tuple(places),
        rivals=tuple(labels[_rivals(fitted, best, n_voters)]),
        divides=tuple(divides),
        explained=1 - fitted._missed_share,
        slope=fitted.slope_,
        automatic=fitted._fit.automatic,
        n_refits=fitted._fit.n_refits,
        n_unstable=fitted._fit.n_unstable,
        cut_short=fitted._fit.cut_short,
        warnings=tuple(_warnings(fitted, compared)),
    )


def _feature_lines(fitted: Any, max_attributes: int | None = 40) -> list[str]:
    """Return the parts of a summary that features add, each after an empty line."""
    lines = []
    if fitted._known_attributes() is not None:
        lacking = [f"No net effects: {KEPT_NOTHING}."]
        kept = fitted._orders is not None
        lines += ["", *(fitted.net_effects()._lines(max_attributes) if kept else lacking)]
    if (found := fitted._tastes()) is not None:
        lines += ["", *taste_lines(found)]
    return lines


def summary_of(fitted: Any, most: int | None) -> str:
    """Describe a fitted estimator."""
    if not hasattr(fitted, "leaderboard"):
        return summary(fitted, fitted._status(), most)
    if hasattr(fitted, "consensus_"):
        opening = summary_lines(findings_of(fitted), most)
    elif fitted._known_attributes() is None:
        opening = [summary(fitted, fitted._status(), most)]
    else:
        opening = headline(fitted, fitted._status())
    return "\n".join([*opening, *_feature_lines(fitted, most)])
