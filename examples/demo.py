"""On made-up data: prove an optimum, cross-validate, find what divides voters, write a page."""

import warnings
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from bamlearn import (
    BooleanAttributeModel,
    ConsensusAttributeModel,
    Profile,
    ViolationWarning,
    report,
    verify,
)
from bamlearn.datasets import load_canteen
from bamlearn.model_selection import EntryKFold

print("1. The fewest attributes that explain four rankings\n")
rankings = {
    "ana": ["pizza", "curry", "salad"],
    "bo": ["curry", "burger", "pizza"],
    "cy": ["salad", "pizza", "burger"],
    "di": ["burger", "curry", "salad"],
}
exact = BooleanAttributeModel(random_state=0).fit(rankings)
print(exact.summary(), verify(rankings, exact), sep="\n\n")

print("\n2. How well attributes predict where a canteen's diners put a dish that was held out\n")
canteen = load_canteen()
X, y = Profile.from_rankings(canteen.rankings).to_comparisons()
dishes = {"item_features": canteen.item_features, "random_state": 0}
models = {
    "one ranking for everybody": ConsensusAttributeModel(0, **dishes),
    "the exact model, six attributes": BooleanAttributeModel(6, time_limit=1, **dishes),
    "a consensus and three attributes": ConsensusAttributeModel(3, **dishes),
}
with warnings.catch_warnings():
    # Six attributes cannot explain every noisy answer, and each fit would say so.
    warnings.simplefilter("ignore", ViolationWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name, model in models.items():
        print(f"{cross_val_score(model, X, y, cv=EntryKFold(3)).mean():.0%} right: {name}")

print("\n3. What divides the diners\n")
consensus = ConsensusAttributeModel(**dishes).fit(canteen.rankings)
print(consensus.summary(), end="\n\n")

page = Path("build", "canteen.html")
page.parent.mkdir(exist_ok=True)
report(consensus, page, canteen.rankings, title="A made-up canteen", time_limit=10)
print(f"The report is in {page}.")
