import pickle
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bamlearn import (
    BayesianAttributeModel,
    ConsensusAttributeModel,
    InputError,
    InputWarning,
    Profile,
    load_model,
    save_model,
)
from bamlearn.datasets import make_comparisons
from bamlearn.estimators._probabilistic import _sorted_by

DATA = make_comparisons(20, 12, 4, n_comparisons=160, noise=0.15, random_state=0)
RELEASED = Path(__file__).parents[1] / "fixtures" / "16cbaa5" / "BayesianAttributeModel.pickle"


def quick(preferences, **options):
    return BayesianAttributeModel(max_iter=2, n_chains=1, **options).fit(preferences)


@pytest.fixture(scope="module")
def fitted():
    model = BayesianAttributeModel(8, max_iter=40, n_chains=2, random_state=0).fit(DATA.X, DATA.y)
    return model.fold_in({"late": [3, 1, 2]})


@given(st.integers(1, 14), st.integers(0, 10**6), st.sampled_from([0, 0.5, 5]))
def test_the_sort_respects_the_decisions_even_in_circles(size, seed, noise):
    rng = np.random.default_rng(seed)
    odds = rng.normal(size=(size, 1)) + rng.normal(0, noise, (size, size))
    odds -= odds.T
    order = _sorted_by(lambda a, b: odds[a, b], size, size).tolist()
    assert sorted(order) == list(range(size))
    assert all(odds[a, b] > 0 for a, b in (pairwise(order) if noise else combinations(order, 2)))
    assert set(np.flatnonzero((odds >= 0).all(axis=1))) <= {order[0]}
    assert _sorted_by(lambda a, b: odds[a, b], size, 3).tolist() == order[:3]


@pytest.mark.parametrize("voter", [0, 7, "late", "a stranger"])
def test_rank_agrees_with_predict(fitted, voter):
    ranking = fitted.rank(voter)
    assert fitted.predict([(voter, a, b) for a, b in pairwise(ranking)]).all()
    assert fitted.predict([(voter, ranking[0], b) for b in ranking[1:]]).all()


def test_recommend_leaves_out_what_was_seen(fitted):
    seen = {0: set(DATA.X[DATA.X[:, 0] == 0, 1:].ravel()), "late": {1, 2, 3}, "a stranger": set()}
    for voter, own in seen.items():
        ranking = fitted.rank(voter)
        assert fitted.recommend(voter, 4, exclude_seen=False) == ranking[:4]
        assert fitted.recommend(voter, 2) == [a for a in ranking if a not in own][:2]
        assert len(fitted.recommend(voter, 99)) == 12 - len(own)
    with pytest.raises(InputError, match="n must be an integer"):
        fitted.recommend(0, -1)


def test_the_answers_survive_saving(fitted, tmp_path):
    tied = quick(Profile.from_rankings([["a", {"b", "c"}], ["c", "a"]], counts=[3, 2]))
    for model in (tied, fitted):
        save_model(model, tmp_path / "model.json")
        loaded = load_model(tmp_path / "model.json")
        assert loaded.leaderboard() == model.leaderboard()
        assert all(loaded.recommend(v) == model.recommend(v) for v in model.voters_)


def test_the_leaderboard_is_a_table(fitted):
    board = fitted.leaderboard(0.9)
    assert [row.score for row in board] == sorted((row.score for row in board), reverse=True)
    assert np.mean([row.score for row in board]) == pytest.approx(0.5)
    for place, row in enumerate(board, 1):
        assert row.low < row.score < row.high and row.best_rank <= place <= row.worst_rank
        assert row.best_rank == 1 + sum(other.low > row.high for other in board)
        assert row.worst_rank == sum(other.high >= row.low for other in board)
    assert fitted.leaderboard(0.99)[0].low < board[0].low
    for library in ("pandas", "polars"):
        frame = board.to_frame(library)
        assert list(frame.columns) == list(board[0]._fields)
        assert list(frame["alternative"]) == [row.alternative for row in board]
    header, first, *_ = str(board).splitlines()
    assert "90% interval" in header
    assert first.split()[:3] == ["1", str(board[0].alternative), f"{board[0].score:.3f}"]


@pytest.mark.parametrize("level", [0, 1, 95, "high"])
def test_a_level_is_a_share(fitted, level):
    with pytest.raises(InputError, match="level must be"):
        fitted.leaderboard(level)


def test_unconnected_parts_are_named():
    model = quick([["a", "b", "c"], ["x", "y"]] * 10)
    with pytest.warns(InputWarning, match=r"not connected.*\(1\) a, b and c; \(2\) x and y"):
        board = model.leaderboard()
    assert board.parts == (("a", "b", "c"), ("x", "y")) and "part 2" in str(board)
    middle = next(row for row in board if row.alternative == "b")
    assert middle.high - middle.low > 0.2


def test_a_lone_voter_is_said_to_be_alone():
    board = quick(Profile.from_comparisons([(0, "a", "b")] * 300 + [(0, "b", "a")] * 100))
    board = board.leaderboard()
    assert "one voter's" in board.notes[0]
    assert (board[0].low, board[0].high) == pytest.approx((0.705, 0.79), abs=0.005)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_released_model_answers_and_says_what_it_cannot():
    model = pickle.loads(RELEASED.read_bytes())
    board = model.leaderboard()
    assert "did not keep the comparisons" in board.notes[0]
    for row in board:
        others = [b for b in model.alternatives_ if b != row.alternative]
        rows = [(voter, row.alternative, b) for voter in model.voters_ for b in others]
        assert row.score == pytest.approx(model.predict_proba(rows)[:, 1].mean(), abs=0.03)
        assert row.high - row.low > 0.3
    with pytest.warns(InputWarning, match="cannot leave out what 'ana' has seen"):
        assert model.recommend("ana") == model.rank("ana")
    assert model.fold_in({"new": ["tea", "soda"]}).recommend("new") == ["cocoa"]


def test_a_leaderboard_of_statements_prints_its_numbers_first():
    first, second = (
        f"The town should spend {word} on its parks. " * 3 for word in ("more", "less")
    )
    board = ConsensusAttributeModel(0).fit([[first, second]] * 5).leaderboard()
    line = repr(board).splitlines()[1]
    assert line.index(f"{board[0].score:.3f}") < line.index(first.strip())
