import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from bamlearn import ConsensusAttributeModel, InputError, Scorecard, TextFeatures
from tests.explain.test_judge import verdicts

TEXTS, PROMPTS = ["Green tea.", "", None], ["Which tea?"] * 3


def named(X):
    encoder = pickle.loads(pickle.dumps(TextFeatures().fit(X)))
    return dict(zip(encoder.get_feature_names_out(), encoder.transform(X).T, strict=True))


@pytest.mark.parametrize(
    "X", [TEXTS, np.array(TEXTS), pd.Series(TEXTS), pl.DataFrame({"x": TEXTS})]
)
def test_texts_alone(X):
    np.testing.assert_array_equal(named(X)["words"], [2, 0, np.nan])
    assert "prompt_echo" not in named(X)


@pytest.mark.parametrize(
    "X",
    [
        list(zip(PROMPTS, TEXTS)),
        pd.DataFrame({"answer": TEXTS, "model": "m", "Question": PROMPTS}),
        {"prompt": PROMPTS, "essay": TEXTS, "n": [1, 2, 3]},
    ],
)
def test_texts_with_prompts(X):
    np.testing.assert_array_equal(named(X)["prompt_echo"], [0.5, 0, np.nan])


def test_paired_texts_give_paired_columns_that_an_estimator_takes():
    frame = pd.DataFrame(verdicts("lists", 150))
    X, y = frame[["prompt", "response_a", "response_b"]], 1 * (frame.winner == "model_a")
    assert named(frame)["list_items_b"].tolist() == frame.response_b.str.startswith("-").tolist()
    model = make_pipeline(TextFeatures().set_output(transform="pandas"), ConsensusAttributeModel(0))
    assert model.fit(X, y).score(X, y) > 0.6


def test_own_columns_join_in_a_pipeline():
    frame = pd.DataFrame(verdicts("coin", 60)).assign(cited=np.arange(60) % 2)
    columns = (TextFeatures(), "response_a"), ("passthrough", ["cited"])
    join = make_column_transformer(*columns, verbose_feature_names_out=False)
    model = make_pipeline(join.set_output(transform="pandas"), Scorecard(2, random_state=0))
    model.fit(frame, 2 * frame.cited + frame.response_a.str.startswith("-"))
    assert [term.condition for term in model[-1].terms_] == ["cited", "list_items"]


def test_bad_input_is_named():
    with pytest.raises(InputError, match="put it in a list"):
        TextFeatures().fit("One text.")
    with pytest.raises(InputError, match="no column holds texts"):
        TextFeatures().fit({"n": [1, 2]})
    with pytest.raises(InputError, match="was fitted on 'prompt', 'text'"):
        TextFeatures().fit({"prompt": PROMPTS, "text": TEXTS}).transform(TEXTS)
