"""A finding is no stronger than its evidence."""

import math
from dataclasses import replace

import pytest

from bamlearn import Leaderboard, Standing
from bamlearn.estimators._findings import findings_of
from bamlearn.reporting import _sentences
from bamlearn.reporting._held_out import Accuracy, HeldOut


def lead(scores, reach, **facts):
    rows = (Standing(a, score, score - reach, score + reach, 1, 1) for a, score in scores.items())
    return "".join(_sentences.lead(Leaderboard(tuple(rows), 0.95, **facts)))


def test_a_lead_is_clear_only_if_no_interval_reaches_it():
    scores = {"tea": 0.7, "milk": 0.6, "soda": 0.2}
    assert lead(scores, 0.04).startswith("tea leads") and "milk (60%)" in lead(scores, 0.04)
    assert "uncertain" in lead(scores, 0.06) and "with milk within" in lead(scores, 0.06)
    assert lead({"tea": 0.5, "milk": 0.5}, 0.1).startswith("No alternative leads")


def test_no_lead_rests_on_comparisons_that_were_not_made():
    scores = {"new": 0.9, "tea": 0.7, "milk": 0.3, "soda": 0.1}
    assert lead(scores, 0.01, parts=(("tea", "milk", "soda"),)).startswith("tea leads")
    assert lead(scores, 0.01, parts=(("tea", "milk"), ("new", "soda"))).startswith("No overall")


@pytest.mark.parametrize(
    ("gain", "margin", "claim"),
    [
        (0.1, 0.05, "taste predicts better"),
        (0.01, 0.005, "a little better"),
        (0.1, 0.2, "no clear gain"),
        (0.1, math.nan, "no clear gain"),
        (-0.1, 0.05, "for all predicts better"),
    ],
)
def test_a_gain_is_claimed_only_beyond_its_margin(gain, margin, claim):
    model, baseline = Accuracy("model", 0.6 + gain, 0, gain, margin), Accuracy("", 0.6, 0, 0, 0)
    assert (
        claim in _sentences.prediction(HeldOut(baseline, (model,), 9, 3, True, False), True).claim
    )


@pytest.mark.parametrize(
    ("stability", "claim"), [(1, "voters divide over"), (0.2, "may divide"), (math.nan, "may")]
)
def test_a_division_is_claimed_only_if_it_recurs(consensus, stability, claim):
    findings = findings_of(consensus)
    divides = tuple(replace(divide, stability=stability) for divide in findings.divides)
    sentence = _sentences.division(replace(findings, divides=divides), [False] * 2)
    assert claim in sentence.claim and divides[0].holders[0] in sentence.claim
