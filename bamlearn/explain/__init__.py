"""Explaining a black-box ranker by conditions on the features of its items."""

from bamlearn.explain._encoder import AttributeEncoder
from bamlearn.explain._explain import explain_ranker
from bamlearn.explain._findings import GroupFit, VoterDifference, WrongPair
from bamlearn.explain._report import RankerExplanation, VoterExplanation
from bamlearn.explain.scorecard._estimator import Scorecard
from bamlearn.explain.scorecard._facts import FeatureEffect, FeatureStep, StandIn, Term
from bamlearn.explain.scorecard._text import PairExplanation

__all__ = [
    "AttributeEncoder",
    "FeatureEffect",
    "FeatureStep",
    "GroupFit",
    "PairExplanation",
    "RankerExplanation",
    "Scorecard",
    "StandIn",
    "Term",
    "VoterDifference",
    "VoterExplanation",
    "WrongPair",
    "explain_ranker",
]
