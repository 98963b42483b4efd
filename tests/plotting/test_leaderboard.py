import pytest

from bamlearn import BayesianAttributeModel, BooleanAttributeModel, InputError
from bamlearn.plotting._leaderboard import LeaderboardDisplay

plt = pytest.importorskip("matplotlib.pyplot")


def test_it_draws_the_rows_with_their_labels_as_typed():
    model = BayesianAttributeModel(max_iter=2).fit([["$a_$", "b", "c"], ["x", "y"]] * 5)
    display = LeaderboardDisplay.from_estimator(model, level=0.8, max_alternatives=4)
    display.figure_.canvas.draw()
    rows = model.leaderboard(0.8)[:4]
    assert display.points_.get_offsets()[:, 0].tolist() == [row.score for row in rows]
    spans = [tuple(segment[:, 0]) for segment in display.intervals_.get_segments()]
    assert spans == [(row.low, row.high) for row in rows]
    assert "$a_$ (part 1)" in [label.get_text() for label in display.ax_.get_yticklabels()]
    assert display.ax_.get_title() == "The best 4 of 5\nNo comparison connects the 2 parts"
    plt.close(display.figure_)


def test_an_exact_model_has_none():
    with pytest.raises(InputError, match="BooleanAttributeModel has no leaderboard"):
        LeaderboardDisplay.from_estimator(BooleanAttributeModel())
