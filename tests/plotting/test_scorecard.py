import numpy as np
import pytest

from bamlearn import InputError, Scorecard, explain_ranker
from bamlearn.plotting import FeaturePointsDisplay, FidelityDisplay, ScorecardDisplay
from bamlearn.plotting._scorecard import overview

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")


@pytest.fixture(scope="module")
def found():
    rng = np.random.default_rng(0)
    items = {r"$\bad$": rng.integers(1, 6, size=60), "kind": rng.choice([r"$\x$", "b", "c"], 60)}
    yield explain_ranker(2 * (items[r"$\bad$"] > 2) + (items["kind"] == r"$\x$"), items)
    plt.close("all")


def test_the_bars_are_the_points(found):
    shown = ScorecardDisplay.from_estimator(found)
    assert [bar.get_width() for bar in shown.bars_] == [2, 1]
    assert shown.ax_.get_yticklabels()[0].get_text() == r"$\bad$ > 2"


def test_points_along_a_feature(found):
    (line,) = FeaturePointsDisplay.from_estimator(found.scorecard).ax_.lines
    assert line.get_xydata().round(9).tolist() == [[1, 0], [2, 2], [5, 2]]
    bars = FeaturePointsDisplay.from_estimator(found, "kind").ax_.patches
    assert [bar.get_width() for bar in bars] == pytest.approx([0, 1])
    with pytest.raises(InputError, match="not 'other'"):
        FeaturePointsDisplay.from_estimator(found, "other")


def test_fidelity_by_terms(found):
    curve = FidelityDisplay.from_estimator(found).line_.get_ydata()
    assert (curve[0], curve[-1]) == (0.5, 1)
    with pytest.raises(InputError, match="nothing was held out"):
        FidelityDisplay.from_estimator(Scorecard().fit({"a": [0, 1]}, [0, 1]))


def test_labels_are_drawn_as_typed_and_an_empty_card_is_drawn_too(found):
    empty = Scorecard(random_state=0).fit({"a": [1] * 20}, np.arange(20))
    for card, n_plots in ((found.scorecard, 4), (empty, 2)):
        figure = overview(card)
        figure.canvas.draw()
        assert len(figure.axes) == n_plots
