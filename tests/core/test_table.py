import pyarrow as pa

from bamlearn import AttributeEncoder, Profile


def test_pyarrow_columns_give_plain_labels():
    table = pa.table({"voter": [0, 0], "winner": ["x", "y"], "loser": ["y", "z"], "p": [1.0, 2.0]})
    columns = {name: table[name] for name in table.column_names}
    assert Profile.from_comparisons(columns).alternatives == ("x", "y", "z")
    assert Profile.from_rankings([pa.array(["y", "x"])]).alternatives == ("x", "y")
    one, other = (AttributeEncoder().fit(X) for X in ({"p": table["p"]}, table.select(["p"])))
    assert list(one.get_feature_names_out()) == list(other.get_feature_names_out())
