"""Choice and best-worst tasks, with a row for each task and its options side by side."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._core.cells import any_number, as_text, is_blank, is_no_answer, simplified
from bamlearn._core.labels import codes_of, composed, listing, quoted
from bamlearn._core.orders import Context, Orders, orders_of_pairs
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import contents_of, filled
from bamlearn._read.layouts.choices import Shown, feature_labels, pairs_of_tasks
from bamlearn._read.layouts.columns import free_column, voters_of, weights_of, with_assumed_voter
from bamlearn._read.layouts.sides import columns_like, names_one_of
from bamlearn._read.options import Options
from bamlearn._read.spellings import Labels, label_codes, only_used, stacked_codes
from bamlearn.exceptions import InputError, _Option

_SLOT = re.compile(
    r"(item|option|opt|alternative|alt|product|concept|candidate|stimulus|word|response|model)"
    r"(\d{1,3}|[a-z])"
)
#: A feature of one option: "price.car", "price_A", "price2" or "alt1.price".
_FEATURE_LAST = re.compile(r"(?P<feature>.+?)(?:[._ ](?P<slot>[^._ ]+)|(?P<number>\d{1,2}))")
_FEATURE_FIRST = re.compile(r"(?P<slot>[^._ ]+)[._ ](?P<feature>.+)(?P<number>)")
_AVAILABLE = {"av", "avail", "available", "availability"}
_NO_CHOICE = {"none", "noneofthese", "neither", "optout", "0"}


Slots = dict[str, dict[str, Hashable]]


@dataclass(frozen=True)
class WideTasks:
    """The answers' columns, and each slot's columns by feature; "" is the option's own label."""

    chosen: Hashable
    worst: Hashable | None
    slots: Slots

    @property
    def may_be_pair(self) -> bool:
        """Whether two columns of labels and an outcome, which may be a tie, describe it as well."""
        described = all(len(slot) > 1 for slot in self.slots.values())
        is_conjoint = described and simplified(self.chosen) in usual.CHOSEN
        return len(self.slots) == 2 and self.worst is None and not is_conjoint


def _in_order(columns: list[Hashable]) -> Slots:
    return {str(number): {"": column} for number, column in enumerate(columns, start=1)}


def _label_slots(table: Table) -> Slots:
    """Find columns such as Item1, Item2, Item3."""
    stems: dict[str, Slots] = defaultdict(dict)
    for column in table.columns:
        if column not in table.account.roles and (match := _SLOT.fullmatch(simplified(column))):
            stems[match[1]][match[2]] = {"": column}
    return max(stems.values(), key=len, default={})


def _slot_key(name: str) -> str:
    match = _SLOT.fullmatch(simplified(name).replace("choice", "option"))
    return match[2] if match else simplified(name)


def _feature_slots(table: Table, chosen: Hashable) -> Slots:
    """Find the same features for several options, whose names are the answers."""
    answers = {_slot_key(as_text(cell)) for cell in filled(table, chosen)} - _NO_CHOICE
    for pattern in (_FEATURE_LAST, _FEATURE_FIRST):
        slots: Slots = defaultdict(dict)
        for column in table.columns:
            if column not in table.account.roles and (match := pattern.fullmatch(str(column))):
                slots[match["slot"] or match["number"]][match["feature"]] = column
        answered = [slot for slot in slots if _slot_key(slot) in answers]
        features = {feature for slot in answered for feature in slots[slot]}
        shown = {slot: found for slot, found in slots.items() if features & set(found)}
        if answers and len(answered) == len(answers) and len(shown) > 1:
            return shown
    return {}


def find_wide_tasks(table: Table, options: Options) -> WideTasks | None:
    """Return the layout of a table with a row a task, if this is one."""
    names = (*usual.BEST, *usual.CHOSEN, "winner", "preferred")
    chosen = table.optional(options.chosen, (), "chosen")
    chosen = free_column(table, names) if chosen is None else chosen
    worst = table.optional(options.worst, (), "worst")
    worst = free_column(table, usual.WORST) if worst is None else worst
    if chosen is None or options.alternative is not None:
        return None
    if options.columns is not None:
        columns = [table.require(name, (), "columns") for name in options.columns]
        return WideTasks(chosen, worst, _in_order(columns))
    answers = [chosen] if worst is None else [chosen, worst]
    if contents_of(table, chosen).holds == "lists":
        return None
    slots = _label_slots(table)
    if len(slots) < 2 and free_column(table, usual.ALTERNATIVE) is not None:
        return None
    slots = slots if len(slots) > 1 else _feature_slots(table, chosen)
    like = [] if slots else columns_like(table, answers)
    if not slots and names_one_of(table, chosen, like):
        slots = _in_order(like)
    shown = [slot[""] for slot in slots.values() if "" in slot] or like
    # Some tools list only the options that were neither best nor worst.
    is_text = all(contents_of(table, column).holds == "text" for column in answers)
    if worst is not None and is_text and len(shown) >= len(slots):
        tasks = WideTasks(chosen, worst, slots)
        by_slot = any(_slot_of(cell, tasks) >= 0 for cell in filled(table, chosen))
        if not by_slot and not names_one_of(table, chosen, shown):
            slots = _in_order([*answers, *shown])
    return WideTasks(chosen, worst, slots) if slots else None


def _options_shown(table: Table, tasks: WideTasks) -> tuple[Labels, Array]:
    """Return the alternatives, and the code in each row and slot; -1 where none is shown."""
    slots = tasks.slots
    for column in (column for slot in slots.values() for column in slot.values()):
        table.account.roles.setdefault(column, "option")
    if all("" in slot for slot in slots.values()):
        return stacked_codes(table, (slot[""] for slot in slots.values()), "alternative")
    if all(len(key) == 1 or key.isdecimal() for key in map(_slot_key, slots)):
        features = [f for f in next(iter(slots.values())) if all(f in s for s in slots.values())]
        features = [feature for feature in features if simplified(feature) not in _AVAILABLE]
        if not features:
            raise InputError(f"the options {listing(slots)} have no column of features in common")
        cells = [[c for s in slots.values() for c in table.columns[s[f]]] for f in features]
        labels, flat = feature_labels(table, cells)
        codes = flat.reshape(len(slots), -1).T
        table.account.layout += f", with alternatives of ({', '.join(features)})"
    else:
        labels, codes = tuple(slots), np.tile(np.arange(len(slots)), (len(table), 1))
    for j, slot in enumerate(slots.values()):
        for feature in filter(lambda name: simplified(name) in _AVAILABLE, slot):
            codes[table.numbers(slot[feature]) == 0, j] = -1
    return labels, codes


def _slot_of(answer: object, tasks: WideTasks) -> int:
    """Return the slot that an answer names, as "2", "B" or "Item2" do, or -1."""
    keys = list(map(_slot_key, tasks.slots))
    key = _slot_key(as_text(answer))
    if key in keys:
        return keys.index(key)
    if keys == list(ascii_lowercase[: len(keys)]) and key in map(str, range(1, len(keys) + 1)):
        return int(key) - 1
    names = [simplified(slot.get("")) for slot in tasks.slots.values()]
    return names.index(simplified(answer)) if simplified(answer) in names else -1


def _answers(
    table: Table, column: Hashable, tasks: WideTasks, labels: Labels, codes: Array
) -> Array:
    """Mark the slot that each row's answer names: by the option's label, or else by position."""
    answers, answer = label_codes(table, table.columns[column], "answer")
    named = np.append(codes_of(list(map(composed, answers)), labels), -1)[answer]
    by_label = (codes == named[:, None]) & (codes >= 0)
    slot = np.array([*(_slot_of(each, tasks) for each in answers), -1])[answer]
    by_slot = (np.arange(codes.shape[1]) == slot[:, None]) & (codes >= 0)
    skipped = [is_blank(a) or is_no_answer(a) or simplified(a) in _NO_CHOICE for a in answers]
    skips = np.array([*skipped, True])[answer]
    # A 0 beside positions from 1 may be "none", but it may also show that they count from 0.
    is_zero = np.array([*(any_number(each) == 0 for each in answers), False])[answer]
    marks = max(by_label, by_slot, key=lambda reading: reading.any(axis=1).sum())
    unread = ~marks.any(axis=1)
    if marks is by_slot and (is_zero & unread).any() and not marks[:, -1].any():
        table.account.note("assumed", f"the positions in {quoted(column)} count from 0")
        return np.arange(codes.shape[1]) == np.where(skips & ~is_zero, -1, slot + 1)[:, None]
    for row in np.flatnonzero(unread & ~skips)[:1].tolist():
        raise InputError(
            f"{table.place(row)}: {quoted(answers[answer[row]])} in column {column!r} is none of "
            f"that row's options, {listing(labels[code] for code in codes[row] if code >= 0)}; "
            "if other columns hold the options, name them with ",
            _Option("columns"),
        )
    return marks


def orders_of_wide_tasks(table: Table, options: Options, tasks: WideTasks) -> Orders:
    """Store a row a task: the chosen option beats the others, and they beat the worst."""
    account = table.account
    account.layout = "choice tasks" if tasks.worst is None else "best-worst tasks"
    account.assign(tasks.chosen, "chosen")
    if tasks.worst is not None:
        account.assign(tasks.worst, "worst")
    labels, codes = _options_shown(table, tasks)
    marks = _answers(table, tasks.chosen, tasks, labels, codes).astype(np.int64)
    if tasks.worst is not None:
        last = _answers(table, tasks.worst, tasks, labels, codes)
        both = np.flatnonzero((marks * last).any(axis=1))
        table.note("dropped", "one option is both best and worst", both, unit="answer")
        marks -= last
    row, slot = np.nonzero(codes >= 0)
    if not len(row):
        raise InputError("the input is empty: no task shows an option")
    table.note("dropped", "no option is shown", np.flatnonzero((codes < 0).all(axis=1)))
    labels, recode = only_used(labels, codes[row, slot])
    item = recode[codes[row, slot]]
    a, b = pairs_of_tasks(table, Shown(row, row, item, marks[row, slot]))
    options = with_assumed_voter(table, options)
    voters, voter = voters_of(table, options, row)
    weight = weights_of(table, options, row[a])
    context = Context(choice=np.unique(row[a], return_inverse=True)[1])
    sign = np.ones(len(a))
    return orders_of_pairs(labels, voters, voter[row[a]], item[a], item[b], sign, weight, context)
