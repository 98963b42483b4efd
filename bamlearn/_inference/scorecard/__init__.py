"""Scorecards: a few conditions with small integer points that order items as a ranker does.

A fit runs through the modules in this order. `evidence` holds the ranker's order and samples
pairs from it. `search` grows a `card` a term at a time, under the pairwise `loss`, choosing
from a `pool` of conditions. `select` repeats that without some of the items, to learn how many
terms hold up. `polish` settles points and thresholds, and `shortest` asks the exact solver for
a shorter card. `facts` describes the result.
"""
