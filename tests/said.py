"""What a profile says, as short text that a test can compare."""

import warnings

from bamlearn import read_preferences


def said(profile):
    """Return "voter: best > tied = tied *weight" for each order that compares something."""
    orders, lines = profile._orders, []
    for i, voter in enumerate(orders.owner):
        tiers = orders.tiers(i)
        weight = orders.weight[i] * orders.counts[voter]
        if sum(map(len, tiers)) > 1:
            ranking = " > ".join(" = ".join(sorted(map(str, tier))) for tier in tiers)
            lines.append(f"{orders.voters[voter]}: {ranking}" + f" *{weight:g}" * int(weight != 1))
    return sorted(lines)


def read_with_warning(source, **options):
    """Return the profile, and its one warning or None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        profile = read_preferences(source, **options)
    assert len(caught) <= 1
    return profile, caught[0].message if caught else None
