from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from sklearn.linear_model import LinearRegression, LogisticRegression

from bamlearn import AttributeEncoder, InputError, explain_ranker
from tests import brute, cases

RNG = np.random.default_rng(0)
ITEMS = pd.DataFrame(RNG.integers(2, size=(30, 4)), columns=list("pqrs")).rename(index="i{}".format)
SCORES = ITEMS.p - ITEMS.r


def test_a_count_of_5_of_20_features_is_explained_by_exactly_those():
    items, counted = np.random.default_rng(1).integers(2, size=(200, 20)), [2, 3, 11, 16, 19]
    (found,) = explain_ranker(
        lambda X: X[:, counted].sum(axis=1), items, time_limit=None, max_terms=1
    ).values()
    assert found.cares == found.always == tuple(f"x{j}" for j in counted)
    assert (len(found.never), found.fidelity, found.unexplainable) == (35, 1, [])


@pytest.mark.parametrize(
    "ranker",
    [
        lambda table: table["p"] - table["r"],
        lambda row: int(row["p"]) - int(row["r"]),
        lambda a, b: a["p"] - a["r"] > b["p"] - b["r"],
        lambda a, b: (a["p"] - a["r"]) - (b["p"] - b["r"]),
        LinearRegression().fit(ITEMS[["r", "p"]], SCORES),
        LogisticRegression().fit(ITEMS[["p", "r"]], SCORES),
        [[set(SCORES.index[SCORES == score]) for score in (1, 0, -1)]],  # noqa: SIM300
        SCORES[::-1],
        SCORES.tolist(),
        SCORES.to_dict(),
    ],
    ids=[
        "table",
        "row",
        "boolean",
        "sign",
        "regressor",
        "classifier",
        "rankings",
        "series",
        "list",
        "mapping",
    ],
)
def test_every_kind_of_ranker(ranker):
    found = explain_ranker(ranker, ITEMS, max_terms=3)
    assert found.cares == {0: ("p", "not r")}
    assert {term.condition for term in found.scorecard.terms_} == {"p", "not r"}


@pytest.mark.parametrize(
    "items",
    [
        ITEMS.reset_index(),
        pl.DataFrame(ITEMS.reset_index().to_dict("list")),
        ITEMS.to_dict("index"),
        ITEMS.reset_index().to_dict("list"),
        ITEMS.reset_index().to_dict("records"),
    ],
)
def test_every_kind_of_table(items):
    found = explain_ranker(lambda row: row["q"], items)
    assert found.cares == {0: ("q",)} and found.model.alternatives_[0] == "i0"


def test_a_function_of_one_row_is_not_mistaken_on_a_square_table():
    items = np.array([[1, 0, 0], [0, 1, 1], [1, 1, 0]])
    found = explain_ranker(lambda row: row[0], items, feature_names=["p", "q", "r"])
    assert found.model.rank(0)[-1] == 1


def test_queries_users_and_groups_are_voters():
    expected = {"p": ("p",), "s": ("s",)}
    assert explain_ranker(lambda name, X: X[name], ITEMS, queries=["p", "s"]).cares == expected
    assert explain_ranker({"p": lambda X: X.p, "s": lambda X: X.s}, ITEMS).cares == expected
    grouped = ITEMS.assign(search=["p", "s"] * 15)
    found = explain_ranker(lambda X: X.p.where(X.search == "p", X.s), grouped, groups="search")
    assert found.cares == expected


def test_low_fidelity_and_hopeless_pairs_are_stated():
    noise = np.random.default_rng(0).random(30)
    found = explain_ranker(lambda X: noise, ITEMS, max_terms=2)
    assert found.fidelity < 0.7 and "Fidelity is low" in str(found)
    assert found[0].always and "every best explanation" not in str(found[0])
    equal = {
        frozenset(p)
        for p in combinations(ITEMS.index, 2)
        if ITEMS.loc[p[0]].equals(ITEMS.loc[p[1]])
    }
    assert set(map(frozenset, found[0].unexplainable)) == equal


def test_pairs_are_sampled_past_the_limit():
    found = explain_ranker(lambda X: np.arange(30), ITEMS, max_pairs=50, test_size=0)
    assert found[0].n_comparisons == 50 and "unknown" in str(found)


@given(cases.rankings(6, 1, 3, 5), cases.matrices(6, 5))
@settings(max_examples=40)
def test_always_and_never_match_brute_force(rankings, items):
    items[0], items[1] = True, False
    found = explain_ranker(rankings, items, encoder=AttributeEncoder(negations=False), max_terms=1)[
        0
    ]
    said, has, k = brute.statements(rankings), cases.sets_of(items), items.shape[1]
    least = brute.best_cares(said, has, k)
    best = [c for c in brute.subsets(k) if (brute.cost(said, has, {0: c}), len(c)) == least]
    assert found.always == tuple(f"x{j}" for j in range(k) if all(j in c for c in best))
    assert found.never == tuple(f"x{j}" for j in range(k) if not any(j in c for c in best))
    assert not found.undecided


@pytest.mark.parametrize(
    ("ranker", "message"),
    [
        (lambda X: X.p * np.nan, "no number for the item 'i0'"),
        (lambda row: "good", "must return numbers"),
        (lambda row: 1, "nothing to explain"),
        ([["i0", "other"]], "'other'"),
    ],
)
def test_a_bad_ranker_is_named(ranker, message):
    with pytest.raises(InputError, match=message):
        explain_ranker(ranker, ITEMS)
