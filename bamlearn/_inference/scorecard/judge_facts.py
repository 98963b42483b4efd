"""What is known of a judge's fitted card: its features' shares, near copies and example pairs."""

import re
from collections import Counter

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._features.criteria import Criterion, Rivals, contrast
from bamlearn._inference.scorecard.facts import FeatureEffect, FeatureStep, StandIn, Term
from bamlearn._inference.scorecard.stepwise import CriterionPool

#: Criteria whose contrasts correlate this well can stand in for each other.
_STAND_IN_CORRELATION = 0.9
_EXCERPT_CHARACTERS = 160
#: An example whose texts are at least this long shows more than a word or two.
_TELLING_CHARACTERS = 30


def effects(
    criteria: list[Criterion], terms: list[Term], earned: Array, weight: Array
) -> list[FeatureEffect]:
    """Describe each feature that is read. `earned` has a row a term, of the answers' points."""
    names = np.array([term.features[0] for term in terms])
    spread = {
        name: np.abs(contrast(earned[names == name].sum(axis=0))) @ weight
        for name in dict.fromkeys(names.tolist())
    }
    found = []
    for name in sorted(spread, key=lambda name: -spread[name]):
        own = np.flatnonzero(names == name)
        steps = tuple(FeatureStep(terms[j].condition, terms[j].points, terms[j].share) for j in own)
        ways = {criteria[j].direction for j in own}
        importance = float(spread[name] / sum(spread.values()))
        found.append(
            FeatureEffect(name, importance, ways.pop() if len(ways) == 1 else "mixed", steps)
        )
    return found


def stand_ins(pool: CriterionPool, terms: list[int]) -> list[StandIn]:
    """Find, for each feature that is read, the others that could replace it in all its terms."""
    chosen = pool.columns(terms).T.astype(np.float32)
    products = np.hstack([chosen @ pool.contrasts, chosen @ pool.of_phrases])
    sizes = np.append(np.abs(pool.contrasts).sum(axis=0), abs(pool.of_phrases).sum(axis=0))
    likeness = np.abs(products) / np.sqrt(np.maximum(sizes[terms, None] * sizes, 1))
    names = [criterion.features[0] for criterion in pool.criteria]
    agreements: dict[tuple[str, str], dict[int, float]] = {}
    for row, other in np.argwhere(likeness >= _STAND_IN_CORRELATION):
        same = np.mean(chosen[row] == np.sign(products[row, other]) * pool.columns([other])[:, 0])
        by_term = agreements.setdefault((names[terms[row]], names[other]), {})
        by_term[row] = max(by_term.get(row, 0), float(same))
    n_terms = Counter(names[term] for term in terms)
    return [
        StandIn(name, other, float(np.mean(list(by_term.values()))))
        for (name, other), by_term in agreements.items()
        if other != name and len(by_term) == n_terms[name]
    ]


def excerpt(text: str | None, phrase: str = "") -> str:
    """Shorten a text to the part around a phrase, or else to its start and its end."""
    text, most = (text or "").strip(), _EXCERPT_CHARACTERS
    if len(text) <= most:
        return text
    match = re.search(r"\b" + r"\W+".join(map(re.escape, phrase.split())), text, re.IGNORECASE)
    if not phrase or match is None or match.end() < most // 2:
        return f"{text[: 2 * most // 3 - 5]} ... {text[-most // 3 :]}"
    start = match.start() - most // 3
    return f"...{text[max(0, start) : start + most - 6]}..."


def example_pairs(rivals: Rivals, contrasts: Array) -> list[int | None]:
    """For each term (a row), pick a pair that it gets right: short, and alike in other terms."""
    if rivals.texts is None:
        return [None] * len(contrasts)
    lengths = np.array([len((text or "").strip()) for text in rivals.texts]).reshape(-1, 2)
    is_bare = lengths.min(axis=1) < _TELLING_CHARACTERS
    best_first = np.lexsort((lengths.max(axis=1), np.abs(contrasts).sum(axis=0), is_bare))
    found: list[int | None] = []
    for signs in contrasts:
        won = best_first[signs[best_first] > 0][: len(contrasts)].tolist()
        found.append(next((pair for pair in won if pair not in found), next(iter(won), None)))
    return found
