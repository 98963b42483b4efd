"""Scorecards: a few conditions with small integer points that order items as a ranker does.

A fit runs through the modules in this order. `_evidence` holds the ranker's order and samples
pairs from it. `_search` grows a `_card` a term at a time, under the pairwise `_loss`, choosing
from a `_pool` of conditions. `_select` repeats that without some of the items, to learn how many
terms hold up. `_polish` settles points and thresholds, and `_shortest` asks the exact solver for
a shorter card. `_facts` and `_text` describe the result, and `_estimator` is its public face.
"""
