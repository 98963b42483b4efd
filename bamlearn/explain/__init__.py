"""Explaining a black-box ranker by Boolean attributes of its items."""

from bamlearn.explain._encoder import AttributeEncoder
from bamlearn.explain._explain import explain_ranker
from bamlearn.explain._report import RankerExplanation, VoterExplanation

__all__ = ["AttributeEncoder", "RankerExplanation", "VoterExplanation", "explain_ranker"]
