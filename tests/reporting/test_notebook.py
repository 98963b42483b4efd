import re

import pytest
from sklearn import clone, config_context
from sklearn.pipeline import make_pipeline

from bamlearn import BooleanAttributeModel
from tests.reporting.conftest import BRACES, SCRIPT

ESCAPED = "&lt;/script&gt;&lt;script&gt;"


@pytest.fixture(params=["consensus", "exact", "scorecard"])
def estimator(request, consensus, explanation):
    if request.param == "exact":
        return BooleanAttributeModel().fit([[SCRIPT, "tea"]])
    return consensus if request.param == "consensus" else explanation.scorecard


def is_ours(html):
    return '<div class="bamlearn ' in html


def test_a_fitted_estimator_shows_its_findings_and_an_unfitted_one_its_diagram(estimator):
    bundle = estimator._repr_mimebundle_()
    assert bundle == {"text/plain": repr(estimator), "text/html": estimator._repr_html_()}
    assert is_ours(bundle["text/html"]) and ESCAPED in bundle["text/html"]
    for html in (clone(estimator)._repr_html_(), clone(estimator)._repr_mimebundle_()["text/html"]):
        assert "sk-estimator" in html and not is_ours(html)


def test_scikit_learns_text_display_and_its_pipelines_are_respected(estimator):
    with config_context(display="text"):
        assert not hasattr(estimator, "_repr_html_")
        assert estimator._repr_mimebundle_() == {"text/plain": repr(estimator)}
    html = make_pipeline(estimator)._repr_html_()
    assert type(estimator).__name__ in html and not is_ours(html) and SCRIPT not in html


def test_results_show_their_labels_as_text_and_run_no_script(
    consensus, profile, explanation, table
):
    first, second = ({name: cells[row] for name, cells in table[0].items()} for row in (0, 1))
    results = [
        profile,
        consensus.leaderboard(),
        consensus.explain(BRACES, SCRIPT, "tea"),
        BooleanAttributeModel().fit([[SCRIPT, "tea"]]).explain(0, SCRIPT, "tea"),
        explanation,
        explanation.scorecard.explain(first | {SCRIPT: 1}, second),
    ]
    for html in (result._repr_html_() for result in results):
        assert is_ours(html) and ESCAPED in html and "<script" not in html


def test_every_style_is_scoped(profile):
    (styles,) = re.findall("<style>(.*?)</style>", profile._repr_html_(), re.S)
    rules = re.findall(r"([^{}]+)\{", re.sub(r"/\*.*?\*/|\([^()]*\)", "", styles))
    selectors = [selector.split()[0] for rule in rules for selector in rule.split(",")]
    assert set(selectors) == {".bamlearn", "@media"}
