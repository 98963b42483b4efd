"""Explain six lunch rankings with the fewest attributes."""

from bamlearn import BooleanAttributeModel, verify

RANKINGS = {
    "Monday": ["ramen", "curry", "salad", "pizza"],
    "Tuesday": ["curry", "ramen", "pizza"],
    "Wednesday": ["salad", "sushi", "pizza"],
    "Thursday": ["sushi", "ramen", "curry"],
    "Friday": ["pizza", "curry", "salad"],
    "Saturday": ["ramen", {"sushi", "curry"}, "pizza"],
}

model = BooleanAttributeModel(random_state=0).fit(RANKINGS)
print(model.summary(), end="\n\n")
print(model.explain("Friday", "pizza", "salad"), end="\n\n")
print(verify(RANKINGS, model))
