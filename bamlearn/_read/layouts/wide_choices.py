"""Choice and best-worst tasks, with a row for each task and its options side by side."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, as_text, is_blank, is_no_answer, simplified
from bamlearn._core.labels import codes_of, composed, listing, quoted
from bamlearn._core.table import Table
from bamlearn._features.labelled import LabelledFeatures
from bamlearn._read import names as usual
from bamlearn._read.bystanders import contents_of
from bamlearn._read.features import (
    described_options,
    features_by_label,
    features_of_voters,
    free_columns,
    may_describe,
)
from bamlearn._read.layouts import Preferences, Proposal, Support
from bamlearn._read.layouts.columns import (
    voters_of,
    weights_of,
    with_assumed_voter,
)
from bamlearn._read.layouts.sides import guess_sides
from bamlearn._read.layouts.slots import (
    ANSWER_NAMES,
    NO_CHOICE,
    Slots,
    WideTasks,
    find_wide_tasks,
    guess_codes,
    is_availability,
    slot_key,
)
from bamlearn._read.layouts.tasks import Offers, orders_of_tasks
from bamlearn._read.options import Options
from bamlearn._read.questions.checks import answer_beside
from bamlearn._read.questions.listed import names_a_place, places_question, sharing_labels
from bamlearn._read.spellings import Labels, label_codes, only_used, stacked_codes
from bamlearn.exceptions import InputError


def _numbered_answers(table: Table) -> Iterator[Proposal]:
    """Look for columns of the same labels, of any names, beside an answer that counts them."""
    free = {column: contents_of(table, column) for column in free_columns(table)}
    for columns in sharing_labels(table, free):
        answer = answer_beside(places_question(columns), free)
        if answer is not None and len(columns) > 2 and not any(map(names_a_place, columns)):
            is_named = simplified(answer) in usual.ANSWER
            assumed = f"{quoted(answer)} says which of {listing(columns)} was chosen"
            keywords = {"chosen": answer, "columns": columns}
            yield Proposal(Support.LIKELY if is_named else Support.POSSIBLE, keywords, assumed)


def propose(table: Table, options: Options) -> Iterator[Proposal]:
    """Look for an answer that names one of the options beside it."""
    is_told = bool(options.kind or options.given() & {"chosen", "worst"})
    tasks = find_wide_tasks(table, options)
    if tasks is None:
        yield from () if options.columns is not None else _numbered_answers(table)
        if options.outcomes is None and (guess := guess_codes(table, options)) is not None:
            chosen, codes = guess
            meanings = ", ".join(f"{code} is {name}" for code, name in codes.items())
            assumed = f"in {quoted(chosen)}, {meanings}, going by the order of the columns"
            # The file does not say what its codes mean, so they are not guessed unasked.
            support = Support.LIKELY if is_told else Support.POSSIBLE
            yield Proposal(support, {"chosen": chosen, "outcomes": codes}, assumed)
        return
    shown = [table.require(name, (), "columns") for name in options.named_columns("columns")]
    are_labels = all(contents_of(table, column).holds == "text" for column in shown)
    if is_told:
        yield Proposal(Support.CLEAR)
    elif are_labels and (shown or not tasks.may_be_pair or guess_sides(table) is None):
        is_named = simplified(tasks.chosen) in map(simplified, ANSWER_NAMES)
        yield Proposal(Support.CLEAR if is_named else Support.LIKELY)


def _on_offer(table: Table, slots: Slots) -> Array:
    """Mark the options that could be chosen, in each row and slot."""
    offered = np.ones((len(table), len(slots)), dtype=bool)
    for j, slot in enumerate(slots.values()):
        for feature in filter(is_availability, slot):
            table.account.roles.setdefault(slot[feature], "availability")
            offered[:, j] = table.numbers(slot[feature]) != 0
    return offered


def _feature_columns(slots: Slots) -> dict[str, list[Hashable | None]]:
    """Return each feature's column in each slot."""
    names = dict.fromkeys(name for slot in slots.values() for name in slot)
    return {
        name: [slot.get(name) for slot in slots.values()]
        for name in names
        if name and not is_availability(name)
    }


def _options_shown(
    table: Table, slots: Slots
) -> tuple[Labels, Array, LabelledFeatures | None, dict[str, Array]]:
    """Return the alternatives, the code in each row and slot or -1, and the features.

    The features are those that the label fixes, and the others with a value for each row and slot.
    """
    offered, features = _on_offer(table, slots), _feature_columns(slots)
    harmless = {
        name: columns
        for name, columns in features.items()
        if may_describe(table, next(c for c in columns if c is not None), name)
    }
    if all("" in slot for slot in slots.values()):
        table.account.roles |= {
            slot[""]: table.account.roles.get(slot[""], "option") for slot in slots.values()
        }
        labels, codes = stacked_codes(table, (slot[""] for slot in slots.values()), "alternative")
    elif not all(len(key) == 1 or key.isdecimal() for key in map(slot_key, slots)):
        labels, codes = tuple(slots), np.tile(np.arange(len(slots)), (len(table), 1))
    else:  # Options that are only numbered are known by their features.
        shared = {name: columns for name, columns in features.items() if None not in columns}
        if not shared:
            raise InputError(f"the options {listing(slots)} have no column of features in common")
        entries, flat = np.flatnonzero(offered.T), np.full(offered.size, -1)
        items, flat[entries] = described_options(table, shared, entries)
        kept = {name: column for name, column in items.table.columns.items() if name in harmless}
        described = replace(items, table=replace(items.table, columns=kept)) if kept else None
        return items.labels, flat.reshape(len(slots), -1).T, described, {}
    if not (offered := offered & (codes >= 0)).any():
        raise InputError("the input is empty: no task shows an option")
    labels, recode = only_used(labels, codes[offered])
    codes = np.where(offered, recode[codes], -1)
    fixed, varying = features_by_label(table, harmless, labels, codes.T.ravel())
    return labels, codes, fixed, {n: v.reshape(len(slots), -1).T for n, v in varying.items()}


def _answers(
    table: Table, column: Hashable, tasks: WideTasks, labels: Labels, codes: Array
) -> Array:
    """Mark the slot that each row's answer names: by the option's label, or else by position."""
    answers, answer = label_codes(table, table.columns[column], "answer")
    named = np.append(codes_of(list(map(composed, answers)), labels), -1)[answer]
    by_label = (codes == named[:, None]) & (codes >= 0)
    slot = np.array([*map(tasks.slot_of, answers), -1])[answer]
    by_slot = (np.arange(codes.shape[1]) == slot[:, None]) & (codes >= 0)
    skipped = [
        is_blank(a)
        or is_no_answer(a)
        or simplified(a) in NO_CHOICE
        or tasks.codes.get(as_text(a)) == "skip"
        for a in answers
    ]
    skips = np.array([*skipped, True])[answer]
    # A 0 beside positions from 1 may be "none", but it may also show that they count from 0.
    is_zero = np.array([*(any_number(each) == 0 for each in answers), False])[answer]
    marks = max(by_label, by_slot, key=lambda reading: reading.any(axis=1).sum())
    unread = ~marks.any(axis=1)
    if marks is by_slot and not tasks.codes and (is_zero & unread).any() and not marks[:, -1].any():
        table.account.note("assumed", f"the positions in {quoted(column)} count from 0")
        return np.arange(codes.shape[1]) == np.where(skips & ~is_zero, -1, slot + 1)[:, None]
    for row in np.flatnonzero(unread & ~skips)[:1].tolist():
        raise InputError(
            f"{table.place(row)}: {quoted(answers[answer[row]])} in column {column!r} is none of "
            f"that row's options, {listing(labels[code] for code in codes[row] if code >= 0)}"
        )
    return marks


def read(table: Table, options: Options) -> Preferences:
    """Store a row a task: the chosen option beats the others, and they beat the worst."""
    account, tasks = table.account, find_wide_tasks(table, options)
    if tasks is None:
        raise InputError(
            f"no columns hold the options of a task, among {listing(table.columns, 20)}"
        )
    account.layout = "choice tasks" if tasks.worst is None else "best-worst tasks"
    account.assign(tasks.chosen, "chosen")
    if tasks.worst is not None:
        account.assign(tasks.worst, "worst")
    labels, codes, items, varying = _options_shown(table, tasks.slots)
    marks = _answers(table, tasks.chosen, tasks, labels, codes).astype(np.int64)
    if tasks.worst is not None:
        last = _answers(table, tasks.worst, tasks, labels, codes)
        both = np.flatnonzero((marks * last).any(axis=1))
        table.note("dropped", "one option is both best and worst", both, unit="answer")
        marks -= last
    for column in (column for slot in tasks.slots.values() for column in slot.values()):
        account.unused.setdefault(column, "about an option")
    row, slot = np.nonzero(codes >= 0)
    table.note("dropped", "no option is shown", np.flatnonzero((codes < 0).all(axis=1)))
    options = with_assumed_voter(table, options, lambda case: case.max() + 1 == len(table))
    answered = np.flatnonzero(marks.any(axis=1))
    voters, voter = voters_of(table, options, answered)
    weight = np.ones(len(table))
    weight[answered] = weights_of(table, options, answered)
    columns = {name: values[row, slot] for name, values in varying.items()}
    offers = Offers(labels, row, row, codes[row, slot], marks[row, slot], columns)
    orders = orders_of_tasks(table, offers, voters, voter, weight)
    return Preferences(orders, items, features_of_voters(table, voters, voter, labels, True))
