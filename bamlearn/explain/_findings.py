"""The former place of the records that are now in `_results.ranker`."""

from bamlearn._results.ranker import GroupFit, VoterDifference, WrongPair

__all__ = ["GroupFit", "VoterDifference", "WrongPair"]
