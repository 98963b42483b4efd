import pytest

from bamlearn import ConsensusAttributeModel, Profile, read_preferences
from bamlearn.datasets import load_canteen, write_example


def test_the_consensus_model_finds_what_was_planted_in_the_canteen():
    canteen = load_canteen()
    model = ConsensusAttributeModel(item_features=canteen.item_features, random_state=0)
    model.fit(canteen.rankings)
    assert set(model.attribute_names_) == {"meat", "spicy", "price <= 5.5"}
    assert model.alternatives_[model.consensus_.argmax()] == "pizza"


def test_the_canteen_is_the_same_at_every_call_and_shares_nothing():
    load_canteen().item_features["pizza"]["price"] = 0
    first, second = load_canteen(), load_canteen()
    assert first == second and first.item_features["pizza"]["price"] == 8
    assert set(first.voter_features) == set(first.rankings)


def test_the_canteen_reads_back_from_its_file(tmp_path):
    canteen = load_canteen()
    canteen.to_csv(tmp_path / "canteen.csv")
    as_text = {str(voter): ranking for voter, ranking in canteen.rankings.items()}
    assert read_preferences(tmp_path / "canteen.csv") == Profile.from_rankings(as_text)


@pytest.mark.parametrize(
    ("name", "n_voters", "n_alternatives"), [("ballots.csv", 600, 6), ("verdicts.jsonl", 1, 4)]
)
def test_an_example_file_reads_with_no_options(name, n_voters, n_alternatives, tmp_path):
    profile = read_preferences(write_example(name, tmp_path))
    assert (len(profile.voters), len(profile.alternatives)) == (n_voters, n_alternatives)


def test_an_example_is_the_same_at_every_call_and_replaces_no_other_file(tmp_path):
    first = write_example("flats.csv", tmp_path).read_bytes()
    assert write_example("flats.csv", tmp_path).read_bytes() == first
    (tmp_path / "ballots.csv").write_text("my own votes")
    with pytest.raises(FileExistsError, match="is there already"):
        write_example("ballots.csv", tmp_path)
    assert (tmp_path / "ballots.csv").read_text() == "my own votes"
