"""Who wins in a made-up canteen, what divides its diners, and a page that says so."""

from pathlib import Path

from bamlearn import ConsensusAttributeModel, report
from bamlearn.datasets import load_canteen

canteen = load_canteen()
model = ConsensusAttributeModel(item_features=canteen.item_features, random_state=0)
model.fit(canteen.rankings)
print(model.summary(), end="\n\n")
print(model.explain(1, "pizza", "chicken curry"), end="\n\n")

page = Path("build", "canteen.html")
page.parent.mkdir(exist_ok=True)
report(model, page, canteen.rankings, title="A made-up canteen", time_limit=10)
print(f"The report is in {page}.")
