"""Cross-validate on held-out comparisons, held-out entries and new voters."""

from sklearn.model_selection import GroupKFold, cross_val_score

from bamlearn import BayesianAttributeModel
from bamlearn.datasets import make_comparisons
from bamlearn.model_selection import ComparisonKFold, EntryKFold

data = make_comparisons(30, 10, 16, n_comparisons=900, noise=0.05, random_state=0)
model = BayesianAttributeModel(max_iter=200, random_state=0)

for name, splitter, groups in (
    ("comparisons", ComparisonKFold(3), None),
    ("entries", EntryKFold(3), None),
    ("voters", GroupKFold(3), data.X[:, 0]),
):
    scores = cross_val_score(model, data.X, data.y, cv=splitter, groups=groups)
    print(f"Accuracy on held-out {name}: {scores.mean():.3f} +- {scores.std():.3f}")
