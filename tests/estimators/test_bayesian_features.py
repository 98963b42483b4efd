import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone

from bamlearn import BayesianAttributeModel, InputError, load_model, save_model

RNG = np.random.default_rng(0)
ITEMS = pd.DataFrame(
    {"price": RNG.uniform(1, 5, 40).round(1), "flavour": RNG.choice(["sweet", "sour"], 40)},
    index=[f"item {i}" for i in range(40)],
)
VOTERS = pd.DataFrame({"age": RNG.integers(10, 70, 80), "noise": RNG.normal(size=80)})
#: Everybody likes a low price; the young like sweet things, and the old sour ones.
UTILITY = np.outer(np.where(VOTERS.age < 40, 3, -3), ITEMS.flavour == "sweet") - ITEMS.price.values


def rows(voters, items, n, seed=0):
    rng = np.random.default_rng(seed)
    voter, (a, b) = (
        rng.choice(voters, n),
        np.array([rng.choice(items, 2, False) for _ in range(n)]).T,
    )
    chance = expit(UTILITY[voter, a] - UTILITY[voter, b])
    X = pd.DataFrame({"voter": voter, "a": ITEMS.index[a], "b": ITEMS.index[b]})
    return X, (rng.random(n) < chance).astype(int), chance


@pytest.fixture(scope="module")
def fitted():
    features = {"item_features": ITEMS[:35], "voter_features": VOTERS[:70]}
    model = BayesianAttributeModel(48, n_chains=2, max_iter=120, random_state=0, **features)
    return model.fit(*rows(range(60), range(30), 1500)[:2])


@pytest.fixture(scope="module")
def wider(fitted):
    return fitted.with_features(ITEMS, VOTERS[70:])


@pytest.mark.parametrize("voters", [range(60), range(60, 80)])
@pytest.mark.parametrize("items", [range(30), range(30, 40)])
def test_features_predict_labels_that_no_comparison_has(wider, voters, items):
    X, _, chance = rows(voters, items, 100, seed=1)
    predicted = wider.predict_proba(X)[:, 1]
    assert np.abs(predicted - chance).mean() < 0.55 * np.abs(0.5 - chance).mean()
    assert np.allclose(wider.predict_proba(X.rename(columns={"a": "b", "b": "a"}))[:, 0], predicted)


def test_with_features_changes_neither_the_original_nor_the_known_labels(fitted, wider):
    X = rows(range(70), range(35), 50)[0]
    assert np.array_equal(wider.predict_proba(X), fitted.predict_proba(X))
    assert (fitted.has_.shape, fitted.cares_.shape) == ((35, 48), (70, 48))
    assert wider.utilities().shape == wider.expected_utilities().shape == (80, 40)
    assert set(wider.recommend(75, 99)) == set(ITEMS.index)
    assert set(wider.leaderboard().uncompared) == set(ITEMS.index[30:])


def test_a_later_label_is_predicted_like_one_that_the_fit_listed(fitted):
    twin = fitted.with_features({"twin": dict(ITEMS.iloc[33])}, {"twin": dict(VOTERS.iloc[65])})
    listed, later = twin.predict_proba([(65, "item 33", "item 0"), ("twin", "twin", "item 0")])
    assert np.allclose(listed, later)


def test_known_attributes_are_the_conditions_that_they_are_named_for(wider):
    has = wider.has_frame()
    sweet = (ITEMS.flavour == "sweet")[has.index]
    assert (has["flavour = sweet"] == sweet).all() and (has["flavour = sour"] != sweet).all()


def test_the_summary_says_who_cares_about_what(fitted):
    lines = [line.split() for line in fitted.summary().splitlines()]
    kind = next(line for line in lines if line[:1] == ["age"])
    assert kind[1] == "<=" and 37 <= float(kind[2]) <= 41 and "sweet" in kind
    assert not any(line[:1] == ["noise"] for line in lines)
    assert any(line[:2] == ["price", "+1"] and line[2].startswith("-") for line in lines)


def test_a_listed_voter_can_be_folded_in_against_their_features(wider):
    young = next(v for v in range(60, 80) if VOTERS.age[v] < 30)
    sweet, sour = (ITEMS.index[ITEMS.flavour == flavour] for flavour in ("sweet", "sour"))
    folded = wider.fold_in({young: [*sour[-8:], *sweet[-8:]], "unlisted": [sour[0], sweet[0]]})
    questions = [(young, a, b) for a, b in zip(sweet[:8], sour[:8])]
    assert wider.predict(questions).mean() > 0.7 > 0.3 > folded.predict(questions).mean()
    assert len(folded.voters_) == len(folded.cares_) == 81
    assert len(folded.recommend(young, 99)) == 24
    with pytest.raises(InputError, match="already has the voter"):
        folded.fold_in({young: list(sweet)})


def test_it_comes_back_whole_and_can_be_fitted_again(wider, tmp_path):
    model = wider.fold_in({75: ["item 39", "item 1"], "unlisted": ["item 2", "item 3"]})
    save_model(model, tmp_path / "model.json")
    X, y, _ = rows(range(80), range(40), 60)
    for loaded in (load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(loaded.predict_proba(X), model.predict_proba(X))
        assert loaded.summary() == model.summary() and loaded.leaderboard() == model.leaderboard()
        assert "new" in loaded.with_features({"new": {"price": None, "flavour": "salt"}}).rank(0)
        assert len(clone(loaded).set_params(max_iter=2).fit(X, y).alternatives_) == 40


def test_columns_named_for_alternatives_share_what_they_mean():
    """The one seen owner of f has not ranked it, yet the next is expected to like it."""
    rng, drinks = np.random.default_rng(0), np.array(list("abcdef"))
    owns = np.eye(6)[[5, *rng.integers(5, size=59), 5, 0]]
    rankings = drinks[np.argsort(-4 * owns[:60] - rng.gumbel(size=(60, 6)))].tolist()
    rankings[0].remove("f")
    table = pd.DataFrame(owns, columns=[f"owns_{drink}" for drink in drinks])
    model = BayesianAttributeModel(voter_features=table, n_chains=1, max_iter=300, random_state=0)
    chances = model.fit(rankings).predict_proba([(60, "f", "b"), (61, "f", "b")])[:, 1]
    assert chances[0] > 0.75 and abs(chances[1] - 0.5) < 0.15


def test_what_cannot_be_done_is_refused():
    with pytest.raises(InputError, match="give has or item_features, not both"):
        BayesianAttributeModel(has=[[1], [0]], item_features=[[1], [0]]).fit([[0, 1]])
    plain = BayesianAttributeModel(max_iter=2).fit([[0, 1]])
    with pytest.raises(InputError, match="fit it with item_features="):
        plain.with_features(ITEMS)
    with pytest.raises(InputError, match="net effects need known attributes"):
        plain.net_effects()
