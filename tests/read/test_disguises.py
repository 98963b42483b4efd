"""Whatever else a table holds, and however its columns are ordered, it is not read as another."""

import csv
import io
import os
import random

import pytest

from bamlearn import InputError, read_preferences
from tests.said import said

FOODS = ["fig", "nut", "jam", "rye", "oat"]
N_ROWS = 24
#: Set this for a longer search than the suite has time for.
N_SEEDS = int(os.environ.get("BAMLEARN_SEEDS", 12))


def voter(i, rows_each):
    return f"v{i // rows_each}"


def ranks(rng, n):
    return rng.sample(range(1, n + 1), n)


def long_choice(rng, i):
    return [voter(i, 6), i // 3 % 2, FOODS[(i + i // 3) % 5], int(i % 3 == i // 3 * 5 % 7 % 3)]


def labelled_choice(rng, i):
    shown = rng.sample(FOODS, 3)
    return [voter(i, 4), *shown, rng.choice(shown)]


#: Each layout's header, in which "|" parts a column's other names; its row i; and its options.
LAYOUTS = {
    "winner and loser": (
        "voter|Judge ID,winner|Preferred,loser|Worse",
        lambda rng, i: [voter(i, 4), *rng.sample(FOODS, 2)],
        {},
    ),
    "sides": (
        "voter|rater,model_a|Model A,model_b|Model B,winner|Verdict|zq",
        lambda rng, i: [voter(i, 4), *rng.sample(FOODS, 2), rng.choice(["a", "b", "tie"])],
        {},
    ),
    "numbered sides": (
        "voter|subject,dish1|Dish 1,dish2|Dish 2,response|outcome|zq",
        lambda rng, i: [voter(i, 4), *rng.sample(FOODS, 2), rng.randint(1, 2)],
        {},
    ),
    "scores": (
        "home|Home Team,away|Away Team,home_score|zq,away_score|Away Score",
        lambda rng, i: [*rng.sample(FOODS, 2), rng.randint(0, 4), rng.randint(0, 4)],
        {"voters": "one"},
    ),
    "places": (
        "voter|User,1st|Choice 1|Erstwunsch,2nd|Choice 2|Zweitwunsch,3rd|Choice 3|zq",
        lambda rng, i: [voter(i, 1), *rng.sample(FOODS, 3)],
        {},
    ),
    "one cell": (
        "voter|user,ranking|Order|zq",
        lambda rng, i: [voter(i, 1), ">".join(rng.sample(FOODS, 3))],
        {},
    ),
    "wide ranks": ("voter|user,fig,nut,jam,rye", lambda rng, i: [voter(i, 1), *ranks(rng, 4)], {}),
    "wide ratings": (
        "voter|user,fig,nut,jam,rye",
        lambda rng, i: [voter(i, 1), *rng.choices(range(1, 6), k=4)],
        {"best": "high"},
    ),
    "words": (
        "voter|user,Tasty [fig],Tasty [nut],Tasty [jam]",
        lambda rng, i: [voter(i, 1), *rng.choices(["Agree", "Neutral", "Disagree"], k=3)],
        {},
    ),
    "long ranks": (
        "voter|user,item|Product|zq,rank|Place|zr",
        lambda rng, i: [voter(i, 4), FOODS[(i + i // 4) % 5], i % 4 + 1],
        {},
    ),
    "long ratings": (
        "voter|user,item|Product|zq,rating|Stars|zr",
        lambda rng, i: [voter(i, 4), FOODS[i % 4], rng.randint(1, 5)],
        {},
    ),
    "long choices": ("voter|user,task|Set|zq,item|Option,chosen|Selected|zr", long_choice, {}),
    "wide choices": (
        "voter|user,item1|Item 1,item2|Item 2,item3|Item 3,choice|Best|zq",
        labelled_choice,
        {},
    ),
    "modes": (
        "voter|person,choice|depvar|zq,cost.bus,cost.car,cost.air",
        lambda rng, i: [voter(i, 4), rng.choice(["bus", "car"]), *rng.choices(range(9, 99), k=3)],
        {},
    ),
}


def total(row):
    return sum(cell for cell in row if isinstance(cell, int))


#: Columns that say nothing of preferences: their names, and the cell for a row.
EXTRAS = [
    (["Record ID", "nr", "Laufnummer"], lambda rng, i, row: i + 1),
    (["uuid", "Kennung"], lambda rng, i, row: rng.randrange(10**5, 10**6)),
    (["Total", "Summe"], lambda rng, i, row: total(row)),
    (["is_mobile", "Einwilligung"], lambda rng, i, row: rng.choice(["TRUE", "FALSE"])),
    (["checked", "neu"], lambda rng, i, row: rng.randint(0, 1)),
    (["Comments", "Bemerkung"], lambda rng, i, row: rng.choice(["", "fine, thanks", "too long"])),
    (["Timestamp", "Zeit"], lambda rng, i, row: f"2030-01-02 09:{i:02}:00"),
]


def as_file(header, rows):
    file = io.StringIO()
    csv.writer(file).writerows([header, *rows])
    return io.StringIO(file.getvalue())


def disguised(rng, names, rows):
    style = rng.randrange(3)
    header = [each[min(style, len(each) - 1) if rng.random() < 0.7 else 0] for each in names]
    extras = rng.sample(EXTRAS, rng.randint(1, 4))
    header += [rng.choice(titles) for titles, _ in extras]
    rows = [row + [cell(rng, i, row) for _, cell in extras] for i, row in enumerate(rows)]
    order = (
        rng.sample(range(len(header)), len(header)) if rng.random() < 0.7 else range(len(header))
    )
    return [header[j] for j in order], [[row[j] for j in order] for row in rows]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_disguised_table_gives_the_same_profile_or_an_error(layout):
    header, row_at, options = LAYOUTS[layout]
    names, n_read = [name.split("|") for name in header.split(",")], 0
    for seed in range(N_SEEDS):
        rng = random.Random(seed)
        rows = [row_at(rng, i) for i in range(N_ROWS)]
        plain = read_preferences(as_file([each[0] for each in names], rows), **options)
        other_header, other_rows = disguised(rng, names, rows)
        try:
            profile = read_preferences(as_file(other_header, other_rows), **options)
        except InputError:
            continue
        n_read += 1
        assert said(profile) == said(plain), (seed, other_header)
        assert profile == plain
    assert n_read >= N_SEEDS / 6
