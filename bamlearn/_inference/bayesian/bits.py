"""Fitting has and cares bit by bit, for alternatives that are compared often enough to learn."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bamlearn._core.budget import Budget
from bamlearn._core.labels import label_array
from bamlearn._core.limits import check_model_size
from bamlearn._core.orders import Orders
from bamlearn._core.sampling import split_weights
from bamlearn._features import Features
from bamlearn._features.known import Known, default_names
from bamlearn._inference.bayesian.chains import Copies, r_hat, rows_in, run_chains
from bamlearn._inference.bayesian.features import given_to_chains
from bamlearn._inference.bayesian.posterior import (
    BitSampler,
    Given,
    Samples,
    automatic_size,
    observed,
    representative,
)
from bamlearn._inference.bayesian.predictive import BitPosterior
from bamlearn.model import Model

#: The work of all chains, in bits times rows (a couple of seconds), and the sweeps that it may buy.
_WORK, _SWEEPS = 7.5e8, (250, 1000)
#: A voter's prior costs as much as so many rows.
_ROWS_A_VOTER = 6


def fit_bits(
    orders: Orders,
    k: int | None,
    has: Known | None,
    items: Features | None,
    voters: Features | None,
    ties: bool,
    n_chains: int,
    budget: Budget,
) -> tuple[BitPosterior, Model, list[str], float]:
    """Return the posterior, a representative model, its attributes' texts, and R-hat.

    Where there are features, a label without comparisons is not drawn: its features predict it
    exactly, and a long catalogue costs the chains nothing.
    """
    c = observed(orders, ties)
    voter_codes = np.arange(c.n_voters) if voters is None else np.flatnonzero(c.sizes)
    c = c.of_voters(voter_codes)
    c, item_codes = (c, np.arange(c.n_alternatives)) if items is None else c.compact()

    n_free, encoding = 0 if k else automatic_size(orders.constraints(ties, adjacent=True)), None
    given = Given(k or n_free, has.matrix if has else np.zeros((c.n_alternatives, 0), dtype=bool))
    if items is not None or voters is not None:
        tables = (items and items.take(item_codes), voters and voters.take(voter_codes))
        labels = label_array(orders.alternatives)[item_codes]
        given, encoding = given_to_chains(c, k, n_free, *tables, labels)
        given = replace(given, has=has.matrix) if has else given
    check_model_size(len(orders.voters) + len(orders.alternatives), given.k)

    copies = Copies.of(orders.counts[voter_codes], split_weights(orders)[0][voter_codes], c.sizes)
    copied = c.of_voters(copies.source)
    work = n_chains * given.k * (len(copied) + _ROWS_A_VOTER * copied.n_voters)
    n_weights = sum(map(math.prod, given.weight_shapes.values()))
    bits = given.k * (c.n_voters + c.n_alternatives) + 32 * n_weights
    start, n_sweeps = (
        partial(BitSampler, copied, copies, given),
        int(np.clip(_WORK / work, *_SWEEPS)),
    )
    draws, lengths = run_chains(start, n_chains, n_sweeps, bits, budget)

    samples = Samples(**draws)
    rows = rows_in(item_codes, len(orders.alternatives)), rows_in(voter_codes, len(orders.voters))
    best = int(samples.log_likelihood.argmax())
    posterior = BitPosterior.of(samples, best, rows, encoding, items, voters)
    model = posterior.guessed(np.arange(len(rows[0])), np.arange(len(rows[1])))
    mode = representative(c, samples, best, given, budget)
    model.has[item_codes], model.cares[voter_codes] = mode.has, mode.cares
    texts = [] if encoding is None else list(map(str, encoding.conditions))
    asked, others = budget.rng(9).integers(len(c), size=(2, 300))
    logits = samples.logits(slice(None), c.voter[asked], c.winner[asked], c.loser[others])
    return posterior, model, [*texts, *default_names(given.k - len(texts))], r_hat(logits, lengths)
