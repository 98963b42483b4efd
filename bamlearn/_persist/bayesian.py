"""`BayesianAttributeModel` in a saved model."""

from typing import Any

import numpy as np

from bamlearn._core.arrays import Array
from bamlearn._features import Condition, Features
from bamlearn._inference.bayesian.chains import DrawnLabels, design_rows
from bamlearn._inference.bayesian.features import Encoding
from bamlearn._inference.bayesian.graded import GradedDraws, GradedPosterior
from bamlearn._inference.bayesian.grades import Grades, Spelling
from bamlearn._inference.bayesian.posterior import Samples
from bamlearn._inference.bayesian.predictive import BitPosterior
from bamlearn._persist.attributes import KNOWN_HALVES, read_attributes, write_attributes
from bamlearn._persist.probabilistic import (
    FEATURE_PARAMETERS,
    read_answers,
    read_design,
    write_answers,
    write_design,
)
from bamlearn._persist.values import (
    Fields,
    of_type,
    read_array,
    read_codes,
    read_label,
    write_array,
    write_codes,
    write_label,
)

PARAMETERS = KNOWN_HALVES | FEATURE_PARAMETERS
_GRADED = {"slope": "<f8", "points": "i1", "mean": "<f4", "effects": "<f4", "root": "<f4"}
_BITS = {
    "has": "<u4",
    "cares": "<u4",
    "slope": "<f8",
    "popularity": "<f8",
    "log_likelihood": "<f8",
    "has_weights": "<f4",
    "cares_weights": "<f4",
}


def _write_encoding(encoding: Encoding) -> dict[str, Any]:
    return {
        "conditions": [condition.to_json() for condition in encoding.conditions],
        "items": encoding.items and write_design(encoding.items),
        "voters": write_design(encoding.voters),
    }


def _read_conditions(values: Any, kinds: dict[str, str]) -> tuple[Condition, ...]:
    return tuple(Condition.from_json(condition, kinds) for condition in values)


def _read_encoding(values: Any, *tables: Features | None) -> Encoding:
    fields = Fields(values)
    of_items, of_voters = ({} if table is None else table.kinds for table in tables)
    conditions = fields.read("conditions", _read_conditions, of_items)
    items = fields.read("items", read_design, of_items) if of_items else None
    return Encoding(conditions, items, fields.read("voters", read_design, of_voters))


def _read_rows(fields: Fields, name: str, size: int, can_guess: bool) -> Array:
    """Read each label's row in the draws, saved from 1 so that 0 can mean none."""
    saved = fields.optional(name, read_codes, size, size + 1)
    rows = np.arange(size) if saved is None else saved - 1
    drawn = np.sort(rows[rows >= 0] if can_guess else rows)
    if not np.array_equal(drawn, np.arange(len(drawn))):
        raise ValueError(f"{name} does not name each row of the draws once")
    return rows


def _weight_shapes(fields: Fields, encoding: Encoding | None, k: int) -> dict[str, tuple[int, ...]]:
    if encoding is None:
        return {}
    n_factors = fields.read("n_factors", range(k + 100).index)
    shapes: dict[str, tuple[int, ...]] = {
        "cares_weights": (1 + len(encoding.voters.regressors) + n_factors, k)
    }
    if encoding.items is not None:
        shapes["has_weights"] = (1 + len(encoding.items.regressors), k - len(encoding.conditions))
    return shapes


def _write_draws(draws: Any, types: dict[str, str]) -> dict[str, str]:
    arrays = {name: values for name, values in vars(draws).items() if values is not None}
    return {name: write_array(values, types[name]) for name, values in arrays.items()}


def _read_draws(
    fields: Fields, types: dict[str, str], shapes: dict[str, tuple[int, ...]]
) -> dict[str, Array]:
    n_draws = fields.read("n_draws", of_type, int)
    return {
        name: fields.read(name, read_array, types[name], n_draws, *shape)
        for name, shape in shapes.items()
    }


def _write_bits(posterior: BitPosterior) -> dict[str, Any]:
    samples, encoding = posterior.samples, posterior.encoding
    saved: dict[str, Any] = {"representative": posterior.best}
    if encoding is not None and samples.cares_weights is not None:
        saved |= {
            "encoding": _write_encoding(encoding),
            "n_factors": samples.cares_weights.shape[1] - 1 - len(encoding.voters.regressors),
            "voter_rows": write_codes(posterior.voters.row + 1),
            "item_rows": write_codes(posterior.items.row + 1),
        }
    return saved | _write_draws(samples, _BITS)


def _read_bits(fields: Fields, estimator: Any) -> BitPosterior:
    e, k = estimator, estimator.n_attributes_
    items, voters = e._feature_tables()
    has_features = items is not None or voters is not None
    encoding = fields.read("encoding", _read_encoding, items, voters) if has_features else None
    voter_rows = _read_rows(fields, "voter_rows", len(e.voters_), voters is not None)
    item_rows = _read_rows(fields, "item_rows", len(e.alternatives_), items is not None)
    n_words = -(-k // 32)
    shapes = _weight_shapes(fields, encoding, k) | {
        "has": (item_rows.max() + 1, n_words),
        "cares": (voter_rows.max() + 1, n_words),
        "slope": (),
        "popularity": (k,),
        "log_likelihood": (),
    }
    samples = Samples(**_read_draws(fields, _BITS, shapes))
    best = fields.read("representative", lambda n: range(len(samples)).index(of_type(n, int)))
    return BitPosterior.of(samples, best, (item_rows, voter_rows), encoding, items, voters)


def _write_graded(posterior: GradedPosterior) -> dict[str, Any]:
    grades, spelling = posterior.grades, posterior.spelling
    return _write_draws(posterior.draws, _GRADED) | {
        "grades": {
            "design": write_design(grades.design),
            "bent": write_codes(grades.bent),
            "ends": write_array(np.array([grades.low, grades.high]), "<f8"),
            "own": write_codes(grades.own),
        },
        "spelling": {
            "conditions": [condition.to_json() for condition in spelling.conditions],
            "to_marks": write_array(spelling.to_marks, "<f8"),
            "point": spelling.point,
            "mark": write_codes(spelling.mark),
            "level": write_array(spelling.level, "<i4"),
        },
        "n_varied": posterior.draws.points.shape[2],
        "voter_design": write_design(posterior.voter_design),
        "voter_rows": write_codes(posterior.voters.row + 1),
        "people": write_array(posterior.people, "<f8"),
    }


def _read_grades(values: Any, items: Features) -> Grades:
    fields = Fields(values)
    design = fields.read("design", read_design, items.kinds)
    bent = fields.read("bent", read_codes, -1, len(design.regressors))
    low, high = fields.read("ends", read_array, "<f8", 2, len(bent))
    if not (low < high).all():
        raise ValueError("a bend does not end after it starts")
    return Grades(design, bent, low, high, fields.read("own", read_codes, -1, len(items)))


def _read_spelling(values: Any, grades: Grades, items: Features, k: int) -> Spelling:
    fields = Fields(values)
    conditions = fields.read("conditions", _read_conditions, items.kinds)
    n_marks = len(conditions) + len(grades.own)
    to_marks = fields.read("to_marks", read_array, "<f8", len(grades.kinds), n_marks)
    point, level = fields.read("point", of_type, float), fields.read("level", read_array, "<i4", k)
    if not (point > 0 and level.all()):
        raise ValueError("the point is not positive, or a level is 0")
    return Spelling(conditions, to_marks, point, fields.read("mark", read_codes, k, n_marks), level)


def _read_graded(fields: Fields, estimator: Any) -> GradedPosterior:
    items, voters = estimator._feature_tables()
    grades = fields.read("grades", _read_grades, items)
    spelling = fields.read("spelling", _read_spelling, grades, items, estimator.n_attributes_)
    design = fields.read("voter_design", read_design, {} if voters is None else voters.kinds)
    rows = _read_rows(fields, "voter_rows", len(estimator.voters_), can_guess=True)
    people = fields.read("people", read_array, "<f8", -1)
    if not (0 < len(people) <= rows.max() + 1 and (people > 0).all()):
        raise ValueError("people is not a positive number for each voter of the fit")
    size = len(grades.kinds)
    n = fields.read("n_varied", range(size + 1).index)
    shapes: dict[str, tuple[int, ...]] = {"slope": (), "points": (rows.max() + 1, n)}
    shapes |= {"mean": (size,), "effects": (len(design.regressors), n), "root": (n, n)}
    draws = GradedDraws(**_read_draws(fields, _GRADED, shapes))
    labels = DrawnLabels(rows, design_rows(design, voters, len(rows)))
    return GradedPosterior(draws, grades, spelling, design, people, items, labels)


def _write_posterior(estimator: Any) -> dict[str, Any]:
    posterior = estimator._posterior
    own = (
        _write_bits(posterior) if isinstance(posterior, BitPosterior) else _write_graded(posterior)
    )
    return {"n_draws": posterior.n_draws, "r_hat": write_label(estimator.r_hat_)} | own


def _read_posterior(values: Any, estimator: Any) -> None:
    fields = Fields(values)
    estimator._keep((_read_graded if "grades" in values else _read_bits)(fields, estimator))
    estimator.r_hat_ = fields.read("r_hat", lambda value: float(read_label(value)))


def write_fitted(estimator: Any) -> dict[str, Any]:
    """Return the fitted state as JSON values."""
    posterior = {"posterior": _write_posterior(estimator)}
    return write_attributes(estimator) | write_answers(estimator) | posterior


def read_fitted(fields: Fields, estimator: Any) -> None:
    """Undo `write_fitted`."""
    read_attributes(fields, estimator)
    read_answers(fields, estimator)
    fields.read("posterior", _read_posterior, estimator)
