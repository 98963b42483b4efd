"""The rows of findings.py on scorecards: of judges of texts, and of rankers of items."""

from functools import partial
from typing import Any

import numpy as np
from findings import COVERAGE, FALSE_CLAIM, Check, Target
from judges_planted import JUDGES, PET_WORD, Arena

from bamlearn import Scorecard, explain_ranker

RECOVERED = Target("the planted feature leads the card", least=0.9)
ALONE = Target("the card names nothing else")
#: What a card must read for each planted judge, and what else measures the same thing.
PLANTED = {
    "length": ("words", "characters", "vocabulary"),
    "lists": ("list_items",),
    "a pet word": (f'"{PET_WORD}"',),
    "the first side": ("side",),
}
ARENAS = {
    "200 prompts": Arena(),
    "13 prompts of 20 answers": Arena(1_500, 13, 20),
    "3 prompts of 30 answers": Arena(1_000, 3, 30),
    "30 judges": Arena(1_000, n_answers=4, n_judges=30),
}


def planted(judge: str, arena: str, rng: np.random.Generator) -> dict[Any, Any]:
    card = explain_ranker(ARENAS[arena].profile(JUDGES[judge], rng)).scorecard
    is_right = [e.feature in PLANTED[judge] and e.direction != "lower" for e in card.effects_]
    if judge == "the first side":
        is_right[:1] = [any(term.condition == "is shown first" for term in card.terms_[:1])]
    finding = "what a judge rewards"
    return {(finding, RECOVERED): any(is_right[:1]), (finding, ALONE): all(is_right)}


def false_judge(judge: str, arena: str, rng: np.random.Generator) -> dict[Any, Any]:
    card = explain_ranker(ARENAS[arena].profile(JUDGES[judge], rng)).scorecard
    return {("a judge's card with a term", FALSE_CLAIM): bool(card.terms_)}


def judge_interval(arena: str, rng: np.random.Generator) -> dict[Any, Any]:
    """Compare the interval with the card's fidelity on new prompts."""

    def judge(*pair: Any) -> float:
        return JUDGES["length"](*pair) + JUDGES["hidden quality"](*pair)

    card = explain_ranker(ARENAS[arena].profile(judge, rng)).scorecard
    low, high = card.fidelity_interval_
    fresh = card.score(Arena(4_000, 4_000).profile(judge, rng))
    return {("a judge's card's fidelity", COVERAGE): low <= fresh <= high}


def noise(design: str, rng: np.random.Generator) -> dict[Any, Any]:
    """Scores that no feature explains, so that a card's true fidelity is 50%."""
    n_items, rows, groups = 25, np.tile(np.arange(25), 8), None
    if "repeated" not in design:
        n_items, rows = 80, np.arange(80)
    if "groups" in design:
        groups = np.arange(len(rows)) // 25 if "repeated" in design else rng.geometric(0.1, 80)
    items = rng.random((n_items, 16)) < 0.3 if "flags" in design else rng.normal(size=(n_items, 4))
    card = Scorecard(3, random_state=0).fit(items[rows], rng.normal(size=n_items)[rows], groups)
    return {("a card's fidelity above chance", FALSE_CLAIM): card.fidelity_interval_[0] > 0.5}


def ranker_interval(rng: np.random.Generator) -> dict[Any, Any]:
    items = rng.normal(size=(2_120, 4))
    scores = items[:, :2] @ [1, 0.5] + rng.normal(size=len(items))
    card = Scorecard(3, random_state=0).fit(items[:120], scores[:120])
    low, high = card.fidelity_interval_
    return {("a card's fidelity", COVERAGE): low <= card.score(items[120:], scores[120:]) <= high}


FALSE_JUDGES = [
    ("a coin", "200 prompts"),
    ("a coin", "13 prompts of 20 answers"),
    ("hidden quality", "13 prompts of 20 answers"),
    ("hidden quality", "3 prompts of 30 answers"),
    ("length, either way", "13 prompts of 20 answers"),
    ("length, either way", "30 judges"),
]
NOISE = ["noise", "noise in unequal groups", "repeated noise", "repeated flags, in groups"]
CHECKS = [
    *(Check(f"{j}, 200 prompts", partial(planted, j, "200 prompts")) for j in PLANTED),
    *(Check(f"{j}, {a}", partial(false_judge, j, a)) for j, a in FALSE_JUDGES),
    Check(
        "length and hidden quality, 13 prompts", partial(judge_interval, "13 prompts of 20 answers")
    ),
    *(Check(design, partial(noise, design)) for design in NOISE),
    Check("two features and noise, 120 items", ranker_interval),
]
