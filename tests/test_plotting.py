import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

from bamlearn import BAMWithHas, BooleanAttributeModel, InputError, Profile, plotting
from bamlearn.datasets import make_rankings

matplotlib.use("agg")
ODD = r"$\notmath$ <b>"
RANKINGS = {"ana": ["tea", ODD, "soda"], ODD: ["tea", "soda", ODD], "cy": ["tea", "soda"]}


@pytest.fixture
def fitted():
    yield BooleanAttributeModel(random_state=0).fit(RANKINGS)
    plt.close("all")


def texts(labels):
    return [label.get_text() for label in labels]


def test_has_is_drawn_best_first_with_its_labels(fitted):
    display = plotting.HasDisplay.from_estimator(fitted)
    rows, columns = texts(display.ax_.get_yticklabels()), texts(display.ax_.get_xticklabels())
    assert rows[0] == "tea"
    assert np.array_equal(display.im_.get_array(), fitted.has_frame().loc[rows, columns])


def test_cares_is_drawn_with_its_labels(fitted):
    display = plotting.ModelDisplay.from_estimator(fitted).plot().cares_display
    rows, columns = texts(display.ax_.get_yticklabels()), texts(display.ax_.get_xticklabels())
    assert np.array_equal(display.im_.get_array(), fitted.cares_frame().loc[rows, columns])


def test_thousands_of_counted_voters_become_bands_with_the_right_shares():
    data = make_rankings(3000, 10, 5, random_state=0)
    fitted = BAMWithHas(data.has).fit(Profile.from_rankings(data.rankings, counts=range(1, 3001)))
    image = plotting.CaresDisplay.from_estimator(fitted).im_.get_array()
    assert image.shape == (400, 5)
    assert np.allclose(image.mean(axis=0), np.sort(fitted.popularity_)[::-1], atol=0.05)


def test_one_voters_rows_are_their_ranking_and_text_stays_text(fitted):
    _, ax = plt.subplots()
    display = plotting.VoterDisplay.from_estimator(fitted, ODD, ax=ax)
    assert display.ax_ is ax and texts(ax.get_yticklabels()) == RANKINGS[ODD]
    assert (np.diff(display.im_.get_array().sum(axis=1).astype(int)) < 0).all()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        display.figure_.savefig(svg := io.StringIO(), format="svg")
    assert r"$\notmath$ &lt;b&gt;" in svg.getvalue()


def test_a_model_without_attributes_can_be_drawn():
    display = plotting.ModelDisplay.from_estimator(BooleanAttributeModel().fit([["a"]]))
    assert not display.has_display.im_.get_array().any()


def test_the_bounds_end_where_the_fit_did(fitted):
    upper, lower = plotting.BoundsDisplay.from_estimator(fitted).lines_
    assert (lower.get_ydata()[-1], upper.get_ydata()[-1]) == (
        fitted.lower_bound_,
        fitted.n_attributes_,
    )
    with pytest.raises(InputError, match="did not search"):
        plotting.BoundsDisplay.from_estimator(BAMWithHas([[1], [0]]).fit([[0, 1]]))


def test_the_tradeoff_shows_the_curve(fitted):
    display = plotting.TradeoffDisplay.from_estimator(fitted, RANKINGS, n_attributes=[1, 3], cv=2)
    assert display.lines_[2].get_ydata().tolist() == display.curve.violations.tolist() != [0, 0]
