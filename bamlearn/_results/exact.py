"""A fitted model in words and in tables."""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array, run_starts
from bamlearn._core.orders import Orders
from bamlearn._core.stacks import Stacks
from bamlearn._core.text import counted, joined

_MAX_LEADERS = 5
#: Stacks are read for their drift, and a few show it.
_MAX_STACKS_SHOWN = 12


def holders(has: Array, alternatives: Array) -> str:
    """Describe one attribute by who has it, or by who lacks it if that is shorter."""
    if has.all() or not has.any():
        return "all" if has.any() else "none"
    if has.sum() > max(3, (~has).sum()):
        return f"all but {joined(list(alternatives[~has]))}"
    return joined(list(alternatives[has]))


def net_wins(orders: Orders) -> Array:
    """Return the weight of each alternative's comparisons won less those lost, with no pairs."""
    order = np.repeat(np.arange(len(orders.owner)), np.diff(orders.offsets))
    opens = run_starts(order, orders.levels)
    tier, bounds = np.cumsum(opens) - 1, np.append(np.flatnonzero(opens), len(order))
    above, below = (
        bounds[tier] - orders.offsets[order],
        orders.offsets[order + 1] - bounds[tier + 1],
    )
    weight = (orders.weight * orders.counts[orders.owner])[order]
    return np.bincount(orders.items, weight * (below - above), len(orders.alternatives))


def _leaders(fitted: Any) -> list[str]:
    scores, measure = fitted._net_wins, "comparisons won less those lost"
    if scores is None:
        scores, measure = fitted._population_scores()[:-1], "mean score"
    if len(scores) < 2 or np.ptp(scores) == 0:
        return []
    best = np.argsort(-scores, kind="stable")[:_MAX_LEADERS]
    steps = ["", *(" = " if gap == 0 else " > " for gap in np.diff(scores[best]))]
    order = "".join(f"{step}{label}" for step, label in zip(steps, fitted.alternatives_[best]))
    more = ", ..." if len(scores) > len(best) else "."
    return [f"In the lead, by {measure}: {order}{more}"]


def _attribute_lines(fitted: Any, max_attributes: int | None) -> list[str]:
    shown = np.argsort(-fitted.popularity_, kind="stable")[:max_attributes]
    names = [str(name) for name in fitted.attribute_names_[shown]]
    width = max(map(len, ["attribute", *names]))
    lines = ["", f"{'attribute':<{width}}  cares  who has it"] if names else []
    for name, j in zip(names, shown):
        who = holders(fitted.has_[:, j], fitted.alternatives_)
        lines.append(f"{name:<{width}}  {fitted.popularity_[j]:5.0%}  {who}")
    if len(shown) < fitted.n_attributes_:
        lines.append(f"... and {fitted.n_attributes_ - len(shown):,} more")
    return lines


def _stack_lines(fitted: Any, stacks: Stacks, max_attributes: int | None) -> list[str]:
    most = None if max_attributes is None else min(max_attributes, _MAX_STACKS_SHOWN)
    caring = fitted.popularity_[stacks.starts]
    shown = np.argsort(-stacks.copies * caring, kind="stable")[:most]
    lines = [
        "",
        f"The attributes form {counted(len(stacks.copies), 'stack')}; "
        "the same voters care about all of a stack.",
        "attributes  cares  who has most of them",
    ]
    for j in shown:
        levels = stacks.levels[:, j]
        best = np.argsort(-levels, kind="stable")[:3]
        who = ", ".join(f"{fitted.alternatives_[a]} ({levels[a]:,})" for a in best if levels[a])
        if (n_full := int((levels == levels.max()).sum())) > len(best):
            who += f" and {n_full - len(best):,} more with as many"
        lines.append(f"{stacks.copies[j]:10,}  {caring[j]:5.0%}  {who}")
    if len(shown) < len(stacks.copies):
        rest = stacks.n_attributes - int(stacks.copies[shown].sum())
        lines.append(
            f"... and {rest:,} more, in {counted(len(stacks.copies) - len(shown), 'stack')}"
        )
    return lines


def headline(fitted: Any, status: str) -> list[str]:
    """Return the lines that say how large a model is, what is proven, and who leads."""
    return [
        f"{counted(fitted.n_attributes_, 'attribute')} for "
        f"{counted(int(fitted.counts_.sum()), 'voter')} and "
        f"{counted(len(fitted.alternatives_), 'alternative')}.",
        status,
        f"Unexplained: {counted(len(fitted.violations_), 'comparison')}, "
        f"of weight {fitted.violation_weight_:,.10g}."
        if fitted.violations_
        else "Every comparison is explained.",
        *_leaders(fitted),
    ]


def summary(fitted: Any, status: str, max_attributes: int | None) -> str:
    """Describe a fitted estimator."""
    lines = headline(fitted, status)
    if stacks := fitted._model()._stacked:
        return "\n".join(lines + _stack_lines(fitted, stacks, max_attributes))
    return "\n".join(lines + _attribute_lines(fitted, max_attributes))
