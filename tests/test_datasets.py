from bamlearn import Profile, read_preferences
from bamlearn.datasets import load_canteen
from bamlearn.estimators._consensus import ConsensusAttributeModel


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
