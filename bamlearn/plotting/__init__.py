"""Plots in scikit-learn's Display style. Drawing one needs matplotlib: the ``plot`` extra.

Each Display is built by ``from_estimator``, redrawn by ``plot``, and keeps its axes in ``ax_``
and its figure in ``figure_``. Labels are drawn as typed, never as mathematics.
"""

from bamlearn.plotting._consensus import ConsensusDisplay
from bamlearn.plotting._curves import BoundsDisplay, TradeoffDisplay
from bamlearn.plotting._leaderboard import LeaderboardDisplay
from bamlearn.plotting._maps import CaresDisplay, HasDisplay, ModelDisplay, VoterDisplay
from bamlearn.plotting._scorecard import FeaturePointsDisplay, FidelityDisplay, ScorecardDisplay

__all__ = [
    "BoundsDisplay",
    "CaresDisplay",
    "ConsensusDisplay",
    "FeaturePointsDisplay",
    "FidelityDisplay",
    "HasDisplay",
    "LeaderboardDisplay",
    "ModelDisplay",
    "ScorecardDisplay",
    "TradeoffDisplay",
    "VoterDisplay",
]
