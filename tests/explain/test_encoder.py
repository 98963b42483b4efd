import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context

from bamlearn import AttributeEncoder, InputError

TABLE = {
    "wifi": [True, False, True, False],
    "price": [0.79, 1.29, None, 2.0],
    "brand": ["sony", "nikon", "canon", "sony"],
    "size": ["big", "small", "big", "big"],
    "same": [1, 1, 1, 1],
}


def columns(encoder, X):
    return dict(zip(encoder.get_feature_names_out(), encoder.transform(X).T.astype(int).tolist()))


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_each_kind_of_column(frame):
    encoded = columns(AttributeEncoder().fit(frame(TABLE)), frame(TABLE))
    assert encoded["wifi"] == [1, 0, 1, 0] and encoded["not wifi"] == [0, 1, 0, 1]
    assert encoded["price <= 1.29"] == [1, 1, 0, 0] and encoded["price > 1.29"] == [0, 0, 0, 1]
    assert encoded["price is missing"] == [0, 0, 1, 0] and encoded["brand != sony"] == [0, 1, 1, 0]
    assert [name for name in encoded if name[0] == "s"] == ["size = big", "size = small"]


def test_a_name_states_its_exact_threshold():
    values = np.random.default_rng(0).normal(1000, 1e-3, size=(200, 1))
    encoded = columns(AttributeEncoder(5, negations=False).fit(values), values)
    assert [sum(column) for column in encoded.values()] == pytest.approx([40, 80, 120, 160], abs=1)
    for name, column in encoded.items():
        assert column == (values[:, 0] <= float(name.removeprefix("x0 <= "))).tolist()


def test_a_column_that_is_nearly_constant_is_still_cut():
    values = [[0]] * 95 + [[2], [3], [4], [5], [6]]
    assert "x0 <= 0" in AttributeEncoder().fit(values).get_feature_names_out()


def test_new_data_is_matched_by_name_and_may_have_new_categories():
    encoder = AttributeEncoder(categorical=["code"]).fit({"code": [1, 2, 3], "on": [0, 1, 1]})
    encoded = columns(encoder, pd.DataFrame({"on": [1], "code": [9]}))
    assert (encoded["code = 1"], encoded["code != 1"], encoded["on"]) == ([0], [1], [1])
    with pytest.raises(InputError, match="no column 'code'"):
        encoder.transform({"on": [1]})


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_output_as_a_frame_is_the_same(library):
    expected = columns(AttributeEncoder(2).fit(TABLE), TABLE)
    with config_context(transform_output=library):
        frame = AttributeEncoder(2).fit_transform(TABLE)
    assert type(frame).__module__.startswith(library)
    assert {name: list(frame[name]) for name in frame.columns} == expected


def test_columns_of_pyarrow_are_read_as_their_values():
    table = pytest.importorskip("pyarrow").table(TABLE)
    expected = columns(AttributeEncoder().fit(TABLE), TABLE)
    for given in (table, {name: table[name] for name in TABLE}):
        assert columns(AttributeEncoder().fit(given), given) == expected
