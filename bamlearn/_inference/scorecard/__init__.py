"""Scorecards: a few conditions with small integer points that order items as a ranker does.

For items, `evidence` holds the ranker's order. `search` grows a `card` by forward selection with
swaps, under the pairwise logistic `loss`, choosing from a `pool` of conditions. `select` chooses
the number of terms by cross-validation. `polish` settles points and thresholds, `shortest` asks an
integer program for a shorter card, and `facts` describes the result.

For a judge of pairs, `verdicts` holds the pairs, `stepwise` selects terms by clustered score tests,
and `judge_facts` describes the result. Both take their folds and intervals from `validation`.
"""
