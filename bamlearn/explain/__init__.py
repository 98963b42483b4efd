"""Explaining a black-box ranker by conditions on the features of its items."""

from bamlearn._inference.scorecard.facts import FeatureEffect, FeatureStep, StandIn, Term
from bamlearn._results.ranker import GroupFit, VoterDifference, WrongPair
from bamlearn._results.scorecard import PairExplanation
from bamlearn.estimators._scorecard import Scorecard
from bamlearn.explain._encoder import AttributeEncoder
from bamlearn.explain._explain import explain_ranker
from bamlearn.explain._report import RankerExplanation, VoterExplanation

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
