"""Finding a task's options where they stand side by side, and the column of the answer."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import permutations
from string import ascii_lowercase
from typing import Any

import numpy as np

from bamlearn._core.cells import any_number, as_text, simplified
from bamlearn._core.table import Table
from bamlearn._read import names as usual
from bamlearn._read.bystanders import START_ROWS, contents_of, filled
from bamlearn._read.layouts.columns import free_column
from bamlearn._read.layouts.sides import columns_like, names_one_of, repeating_column
from bamlearn._read.options import Options

_SLOT = re.compile(
    r"(item|option|opt|alternative|alt|product|concept|candidate|stimulus|word|response|model)"
    r"(\d{1,3}|[a-z])"
)
#: A feature of one option: "price.car", "price_A" or "price2"; and "alt1.price".
_PATTERNS = (
    re.compile(r"(?P<feature>.+?)(?:[._ ](?P<slot>[^._ ]+)|(?P<number>\d{1,2}))"),
    re.compile(r"(?P<slot>[^._ ]+)[._ ](?P<feature>.+)(?P<number>)"),
)
ANSWER_NAMES = (*usual.BEST, *usual.CHOSEN, "winner", "preferred")
NO_CHOICE = {"none", "noneofthese", "neither", "optout", "0"}
#: All orders of the options are tried against their availability, so their number is kept small.
_MOST_ORDERED = 6

#: Each option's columns by feature; the feature "" is the option's own label.
Slots = dict[str, dict[str, Hashable]]


@dataclass(frozen=True)
class WideTasks:
    """The answers' columns and the options'. `codes` says which option an answer stands for."""

    chosen: Hashable
    worst: Hashable | None
    slots: Slots
    codes: dict[str, str] = field(default_factory=dict)

    @property
    def may_be_pair(self) -> bool:
        """Whether two columns of labels and an outcome, which may be a tie, describe it as well."""
        described = all(len(slot) > 1 for slot in self.slots.values())
        is_conjoint = described and simplified(self.chosen) in usual.CHOSEN
        return len(self.slots) == 2 and self.worst is None and not is_conjoint and not self.codes

    def slot_of(self, answer: object) -> int:
        """Return the slot that an answer names, as "2", "B" or "Item2" do, or -1."""
        keys = list(map(slot_key, self.slots))
        key = slot_key(self.codes.get(as_text(answer), as_text(answer)))
        if key in keys:
            return keys.index(key)
        if keys == list(ascii_lowercase[: len(keys)]) and key in map(str, range(1, len(keys) + 1)):
            return int(key) - 1
        names = [simplified(slot.get("")) for slot in self.slots.values()]
        return names.index(simplified(answer)) if simplified(answer) in names else -1


def slot_key(name: str) -> str:
    """Reduce "Option 2" to "2"."""
    match = _SLOT.fullmatch(simplified(name).replace("choice", "option"))
    return match[2] if match else simplified(name)


def is_availability(feature: str) -> bool:
    """Tell the feature that says whether an option was on offer."""
    return simplified(feature) in usual.AVAILABLE


def _in_order(columns: list[Hashable]) -> Slots:
    return {str(number): {"": column} for number, column in enumerate(columns, start=1)}


def _groupings(table: Table) -> Iterator[Slots]:
    """Split the free columns' names into an option and a feature, one way round and the other."""
    for pattern in _PATTERNS:
        slots: Slots = defaultdict(dict)
        for column in table.columns:
            if column not in table.account.roles and (match := pattern.fullmatch(str(column))):
                slots[match["slot"] or match["number"]][match["feature"]] = column
        yield slots


def _label_slots(table: Table) -> Slots:
    """Find columns such as Item1, Item2, Item3, and others such as Price1 that go with them."""
    stems: dict[str, Slots] = defaultdict(dict)
    for column in table.columns:
        if column not in table.account.roles and (match := _SLOT.fullmatch(simplified(column))):
            stems[match[1]][match[2]] = {"": column}
    slots = max(stems.values(), key=len, default={})
    for name, features in (item for found in _groupings(table) for item in found.items()):
        if (slot := slots.get(slot_key(name))) is not None:
            slot |= {f: column for f, column in features.items() if column not in slot.values()}
    return slots


def _named_slots(table: Table, answers: set[str]) -> Slots:
    """Find the same features for several options, whose names are the answers."""
    keys = set(map(slot_key, answers)) - NO_CHOICE
    for slots in _groupings(table) if keys else ():
        answered = [slot for slot in slots if slot_key(slot) in keys]
        features = {feature for slot in answered for feature in slots[slot]}
        shown = {slot: found for slot, found in slots.items() if features & set(found)}
        if len(answered) == len(keys) and len(shown) > 1:
            return shown
    return {}


def _answers_in(table: Table, column: Hashable) -> set[str]:
    return set(map(as_text, filled(table, column)))


def _share_a_feature(slots: Slots) -> bool:
    return bool(slots) and bool(set.intersection(*map(set, slots.values())))


def _by_values(table: Table) -> WideTasks | None:
    """Find an answer's column of any name: its values name the options, or repeat one's label."""
    for column in (c for c in table.columns if c not in table.account.roles):
        if (
            contents_of(table, column).holds == "text"
            and len(answers := _answers_in(table, column)) > 1
        ):
            slots = _named_slots(table, answers)
            # A letter or a digit is in many a name by chance.
            is_telling = simplified(column) in usual.ANSWER or min(map(len, answers)) > 1
            if is_telling and _share_a_feature(slots):
                return WideTasks(column, None, slots)
    found = repeating_column(table)
    return WideTasks(found[0], None, _in_order(found[1])) if found and len(found[1]) > 2 else None


def _answer_columns(table: Table, options: Options) -> tuple[Hashable | None, Hashable | None]:
    chosen, worst = (
        table.optional(options.chosen, (), "chosen"),
        table.optional(options.worst, (), "worst"),
    )
    return (
        free_column(table, ANSWER_NAMES) if chosen is None else chosen,
        free_column(table, usual.WORST) if worst is None else worst,
    )


def find_wide_tasks(table: Table, options: Options) -> WideTasks | None:
    """Return the layout of a table with a row a task, if this is one."""
    chosen, worst = _answer_columns(table, options)
    if chosen is None:
        return None if options.columns is not None else _by_values(table)
    if options.columns is not None:
        columns = [table.require(name, (), "columns") for name in options.columns]
        return WideTasks(chosen, worst, _in_order(columns))
    if contents_of(table, chosen).holds == "lists":
        return None
    if options.outcomes is not None:
        codes = {as_text(code): str(name) for code, name in options.outcomes.items()}
        slots = _named_slots(table, set(codes.values()) - {"skip"})
        return WideTasks(chosen, worst, slots, codes) if slots else None
    answers = [chosen] if worst is None else [chosen, worst]
    slots = _label_slots(table)
    if len(slots) < 2 and free_column(table, usual.ALTERNATIVE) is not None:
        return None
    slots = slots if len(slots) > 1 else _named_slots(table, _answers_in(table, chosen))
    like = [] if slots else columns_like(table, answers)
    if not slots and names_one_of(table, chosen, like):
        slots = _in_order(like)
    shown = [slot[""] for slot in slots.values() if "" in slot] or like
    # Some tools list only the options that were neither best nor worst.
    is_text = all(contents_of(table, column).holds == "text" for column in answers)
    if worst is not None and is_text and len(shown) >= len(slots):
        tasks = WideTasks(chosen, worst, slots)
        by_slot = any(tasks.slot_of(cell) >= 0 for cell in filled(table, chosen))
        if not by_slot and not names_one_of(table, chosen, shown):
            slots = _in_order([*answers, *shown])
    return WideTasks(chosen, worst, slots) if slots else None


def _numbers(table: Table, column: Hashable) -> Any:
    return np.array([any_number(cell) for cell in table.columns[column][:START_ROWS]], dtype=float)


def _unevenness(table: Table, slots: Slots) -> float:
    """Measure how much a feature's size differs between options. A wrong split has a lot."""
    sizes = defaultdict(list)
    for feature, column in (item for slot in slots.values() for item in slot.items()):
        sizes[feature].append(np.log1p(np.abs(np.nan_to_num(_numbers(table, column))).mean()))
    return float(np.mean([np.ptp(each) for each in sizes.values() if len(each) > 1]))


def _likeliest_order(table: Table, slots: Slots, answers: Any) -> list[str]:
    """Order options as their columns are, unless people would then choose what was absent."""
    position = {column: j for j, column in enumerate(table.columns)}

    def first_feature(name: str) -> tuple[bool, int]:
        return min((is_availability(f), position[column]) for f, column in slots[name].items())

    names = sorted(slots, key=first_feature)
    absent = {
        name: _numbers(table, column) == 0
        for name, slot in slots.items()
        for feature, column in slot.items()
        if is_availability(feature)
    }

    def conflicts(order: tuple[str, ...]) -> int:
        return sum(int(absent[n][answers == j].sum()) for j, n in enumerate(order) if n in absent)

    return list(min(permutations(names), key=conflicts)) if len(names) <= _MOST_ORDERED else names


def guess_codes(table: Table, options: Options) -> tuple[Hashable, dict[int, str]] | None:
    """Guess which named option each number stands for, in an answer such as CHOICE 1, 2 or 3."""
    chosen = _answer_columns(table, options)[0]
    if chosen is None:
        chosen = next((c for c in table.columns if simplified(c) in usual.ANSWER), None)
    if chosen is None or not all(map(str.isdecimal, _answers_in(table, chosen))):
        return None
    answers, found = _numbers(table, chosen), []
    highest = np.nan_to_num(answers).max()
    for slots in _groupings(table):
        uses = Counter(feature for slot in slots.values() for feature in slot)
        slots = {name: slot for name, slot in slots.items() if max(map(uses.get, slot)) > 1}  # type: ignore[type-var, operator]
        if len(slots) >= max(highest, 2) and highest > 0 and _share_a_feature(slots):
            found.append(slots)
    if not found:
        return None
    slots = min(found, key=lambda slots: _unevenness(table, slots))
    first = 0 if highest < len(slots) and (answers == 0).any() else 1
    return chosen, dict(enumerate(_likeliest_order(table, slots, answers - first), start=first))
