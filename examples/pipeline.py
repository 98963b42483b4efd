"""Use known attributes in scikit-learn pipelines: cluster voters, and classify comparisons."""

from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from bamlearn import BAMWithHas, Profile
from bamlearn.datasets import make_rankings
from bamlearn.model_selection import ComparisonKFold

data = make_rankings(n_voters=60, n_alternatives=20, n_attributes=6, ties=True, random_state=0)

# Rankings become a row of cares for each voter.
segments = make_pipeline(BAMWithHas(data.has), KMeans(3, random_state=0))
print("Segments of the first voters:", segments.fit_predict(data.rankings)[:10])

# Comparisons become the differences that their voter cares about.
X, y = Profile.from_rankings(data.rankings).to_comparisons()
classifier = make_pipeline(BAMWithHas(data.has), LogisticRegression())
print(f"Held-out accuracy: {cross_val_score(classifier, X, y, cv=ComparisonKFold(3)).mean():.3f}")
