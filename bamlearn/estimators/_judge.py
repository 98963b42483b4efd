"""The scorecard of a judge, whose terms may compare an answer with the other one."""

import warnings
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from bamlearn._core import params
from bamlearn._core.arrays import Array
from bamlearn._core.budget import Budget
from bamlearn._core.labels import listing
from bamlearn._core.parallel import one_blas_thread
from bamlearn._core.pickling import pickled_as
from bamlearn._core.table import as_table
from bamlearn._features.criteria import SIDE, Criterion, Rivals, contrast
from bamlearn._features.paired import find_paired, table_features
from bamlearn._inference.scorecard import judge_facts
from bamlearn._inference.scorecard.card import Card
from bamlearn._inference.scorecard.evidence import credit
from bamlearn._inference.scorecard.facts import terms_of
from bamlearn._inference.scorecard.select import MOST_PAIRS
from bamlearn._inference.scorecard.stepwise import CriterionPool, fit_judge
from bamlearn._inference.scorecard.verdicts import MOST_VERDICTS, Verdicts, read_verdicts
from bamlearn._results.judge import ExamplePair, JudgeFindings, SimpleRule, TermEvidence
from bamlearn._results.scorecard import PairExplanation
from bamlearn.estimators._scorecard import HELD_OUT_SHARE, Scorecard, cut_short
from bamlearn.estimators._text import text_columns, texts_in
from bamlearn.exceptions import InputError
from bamlearn.profile import _as_profile

#: For each simple rule: its criterion, and its wording for a high and for a low value.
_SIMPLE_RULES = {
    "length alone": (Criterion("comparison", "words"), "the longer wins", "the shorter wins"),
    "the side alone": (Criterion("side", SIDE), "the first wins", "the second wins"),
}


def _baselines(verdicts: Verdicts, tested: Array) -> list[SimpleRule]:
    """Score each simple rule on the held-out verdicts, whichever way round it does better."""
    rivals, rules = verdicts.rivals, []
    applies = {"words": rivals.texts is not None, SIDE: rivals.position is not None}
    for name, (criterion, high, low) in _SIMPLE_RULES.items():
        if len(tested) and applies[criterion.feature]:
            right = credit(contrast(1 * criterion.holds(rivals)))[tested]
            share = float(np.average(right, weights=verdicts.weight[tested]))
            rules.append(SimpleRule(name, high if share >= 0.5 else low, max(share, 1 - share)))
    return rules


def _met_by(card: Card[Criterion], rivals: Rivals) -> Array:
    """Return a row for each answer and a column for each term."""
    if absent := [str(test) for test in card.conditions if not test.applies_to(rivals)]:
        raise InputError(f"the pairs lack the texts, prompts or columns for {listing(absent)}")
    rivals.look_up(test.feature for test in card.conditions if test.kind == "phrase")
    return card.met(rivals).T


def _example(criterion: Criterion, rivals: Rivals, pair: int) -> ExamplePair:
    assert rivals.texts is not None
    rows, phrase = (2 * pair, 2 * pair + 1), criterion.feature if criterion.kind == "phrase" else ""
    return ExamplePair(
        "" if rivals.prompts is None else judge_facts.excerpt(rivals.prompts[rows[0]]),
        tuple(judge_facts.excerpt(rivals.texts[row], phrase) for row in rows),
        tuple(criterion.measurement(rivals, row) for row in rows),
    )


def _rivals_of(pairs: Any, has_texts: bool) -> Rivals:
    """Read a table with paired columns, such as response_a and response_b, and maybe prompts."""
    table = as_table(pairs)
    paired, texts, prompts = find_paired(table.columns), None, None
    if not paired:
        raise InputError(
            "a judge's card scores pairs: give paired columns, such as response_a and response_b, "
            f"not {listing(table.columns, 20)}"
        )
    prompt, worded = text_columns(table)
    answers = next((stem for stem, (a, _) in paired.items() if has_texts and a in worded), None)
    if answers is not None:
        texts = np.column_stack([texts_in(table, name) for name in paired.pop(answers)]).ravel()
        prompts = None if prompt is None else np.repeat(texts_in(table, prompt), 2)
    interleaved = np.arange(2 * len(table)).reshape(2, -1).T.ravel()
    columns = table_features(table, paired).take(interleaved).columns if paired else {}
    return Rivals.of(columns, texts, prompts, np.tile([0, 1], len(table)))


@pickled_as("JudgeScorecard")
class JudgeScorecard(Scorecard):
    """The `Scorecard` that `explain_ranker` fits on verdicts about pairs of answers.

    A term may compare an answer with the other one, so the card scores pairs and not single items.

    Attributes
    ----------
    baselines_ : list of SimpleRule
        The fidelity of length alone and of the side alone, on the same held-out verdicts.
    """

    _view = "judge.html:estimator"
    baselines_: list[SimpleRule]
    #: What was observed of each term, and the verdicts fitted and given. It holds no user's text.
    _evidence: list[TermEvidence]
    _n_verdicts: tuple[int, int]
    _has_texts: bool
    _saved: ClassVar = {
        "baselines_": list,
        "_evidence": list,
        "_n_verdicts": tuple,
        "_has_texts": bool,
    }

    def fit(self, items: Any, scores: Any = None, groups: Any = None) -> Self:
        """Find the card of a profile that carries texts or features."""
        seed = params.seed_of(self.random_state)
        verdicts = read_verdicts(_as_profile(items, scores), MOST_VERDICTS, seed)
        return self._fit_verdicts(verdicts, HELD_OUT_SHARE, seed)

    @one_blas_thread()
    def _fit_verdicts(self, verdicts: Verdicts, share: float, seed: int) -> Self:
        rivals, weight = verdicts.rivals, verdicts.weight
        pool = CriterionPool.of(rivals, np.random.default_rng(seed))
        budget = Budget.start(params.seconds(self.time_limit), seed=seed)
        fit = fit_judge(pool, verdicts, self._settings(), share, budget)
        largest_first = np.argsort(-np.abs(fit.points), kind="stable")
        numbers, points = [fit.terms[j] for j in largest_first], fit.points[largest_first]
        criteria = [pool.criteria[number] for number in numbers]
        criteria = [c if p > 0 else c.opposite(rivals) for c, p in zip(criteria, points)]
        card = Card(tuple(criteria), np.abs(points))
        met = _met_by(card, rivals).T
        earned, shares = card.points[:, None] * met, met.mean(axis=1).tolist()
        self.effects_ = judge_facts.effects(criteria, terms_of(card, shares), earned, weight)
        self.stand_ins_ = judge_facts.stand_ins(pool, numbers)
        self.fidelity_, self.fidelity_interval_ = fit.fidelity, fit.interval
        self.fidelity_curve_, self._held_out = fit.curve, verdicts.noun
        self.train_fidelity_ = float(np.average(credit(contrast(earned.sum(0))), weights=weight))
        self.optimal_, self.n_conditions_ = False, 0
        self.n_items_, self.n_groups_ = len(rivals), len(np.unique(verdicts.units))
        kinds = rivals.features.kinds  # The side and the phrases join them as flags.
        kinds |= {e.feature: "flag" for e in self.effects_ if e.feature not in kinds}
        self._hold(card, shares, kinds, named=True)
        self.baselines_, self._has_texts = (
            _baselines(verdicts, fit.tested),
            rivals.texts is not None,
        )
        self._n_verdicts = len(verdicts), int(verdicts.n_given_by_voter.sum())
        self._evidence = [
            TermEvidence(
                str(c), int(np.count_nonzero(s)), float(weight @ (s > 0) / (weight @ (s != 0)))
            )
            for c, s in zip(criteria, contrast(1 * met.T).T)
        ]
        if fit.timed_out:
            warnings.warn(cut_short(), stacklevel=4)
        return self

    def _met(self, items: Any) -> Array:
        """Return a row for a and then for b of each pair, and a column for each term."""
        check_is_fitted(self)
        return _met_by(self._card, _rivals_of(items, self._has_texts))

    def predict(self, items: Any) -> Array:
        """Return the points of a, which is shown first, and of b for each row of paired columns."""
        return super().predict(items).reshape(-1, 2)

    def score(
        self, items: Any, scores: Any = None, groups: Any = None, sample_weight: Any = None
    ) -> float:
        """Return the share of a profile's verdicts that come out right, a tie counting half."""
        check_is_fitted(self)
        verdicts = read_verdicts(_as_profile(items, scores, sample_weight), MOST_PAIRS, 0)
        margins = contrast(_met_by(self._card, verdicts.rivals) @ self._card.points)
        return float(np.average(credit(margins), weights=verdicts.weight))

    def explain(self, item_a: Any, item_b: Any, prompt: str = "") -> PairExplanation:
        """Return the terms that separate two answers, each a text or a mapping of features."""
        pair = {"prompt": [prompt]}
        for side, item in (("a", item_a), ("b", item_b)):
            cells = {"text": item} if isinstance(item, str) else dict(item)
            pair |= {f"{name}_{side}": [value] for name, value in cells.items()}
        return self._separating(*self._met(pair))

    def _page(self) -> JudgeFindings:  # type: ignore[override]
        facts = *self._n_verdicts, self.baselines_, self._evidence, self._has_texts
        return JudgeFindings(self._findings(), *facts)

    def _with_examples(self, rivals: Rivals) -> JudgeFindings:
        """Add an example of each term, from the pairs that the card was fitted on."""
        evidence, contrasts = list(self._evidence), contrast(1 * _met_by(self._card, rivals)).T
        criteria = self._card.conditions
        for j, pair in judge_facts.example_pairs(rivals, criteria, contrasts).items():
            evidence[j] = replace(evidence[j], example=_example(criteria[j], rivals, pair))
        return replace(self._page(), evidence=evidence)

    def summary(self) -> str:
        """Return the card, and its fidelity beside that of the simple rules, as text."""
        return "\n".join(self._page().lines())
