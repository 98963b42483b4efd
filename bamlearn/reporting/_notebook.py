"""The part of the page that each kind of object shows in a notebook."""

from typing import Any

from bamlearn._core.budget import Budget
from bamlearn._core.reading import Reading
from bamlearn._results.effects import NetEffects
from bamlearn._results.explanations import Explanation
from bamlearn._results.leaderboard import Leaderboard
from bamlearn._results.scorecard import PairExplanation
from bamlearn.estimators._base import AttributeEstimator
from bamlearn.estimators._scorecard import Scorecard
from bamlearn.explain._report import RankerExplanation
from bamlearn.profile import Profile
from bamlearn.reporting._preferences import PreferencePage
from bamlearn.reporting._ranker import RankerPage, explanation_page
from bamlearn.reporting._render import render

#: The macro of notebook.html that shows each kind of result as it is.
_MACROS = {
    Explanation: "explanation",
    Leaderboard: "leaderboard",
    NetEffects: "effects",
    PairExplanation: "pair",
    Profile: "profile",
    Reading: "reading",
}
#: Showing several rankers fits their own cards, and starts none after so many seconds.
_SECONDS = 10.0


def _view(subject: Any) -> tuple[str, Any]:
    if isinstance(subject, AttributeEstimator):
        return "estimator", PreferencePage.of(subject)
    if isinstance(subject, Scorecard):
        return "ranker", RankerPage(subject)
    if isinstance(subject, RankerExplanation) and subject.scorecard is not None:
        return "ranker", explanation_page(subject, Budget.start(_SECONDS))
    macros = (macro for kind, macro in _MACROS.items() if isinstance(subject, kind))
    return next(macros, "text"), subject


def html_of(subject: Any) -> str:
    """Return a fragment without scripts, whose styles apply only within it."""
    view, facts = _view(subject)
    return render("notebook.html", view=view, facts=facts)
