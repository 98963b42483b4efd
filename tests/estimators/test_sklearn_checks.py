"""scikit-learn's own checks, run on the estimators through an adapter."""

import numpy as np
import pytest
import sklearn
from sklearn.utils.estimator_checks import check_estimator

from bamlearn import (
    AttributeEncoder,
    BAMWithCares,
    BAMWithHas,
    BayesianAttributeModel,
    BooleanAttributeModel,
    ConsensusAttributeModel,
    InputError,
)
from tests.estimators.sklearn_adapter import adapted

EXCUSED = {
    f"check_{name}": "it expects scikit-learn's wording of an error that is raised here too"
    for name in ("complex_data", "estimators_empty_data_messages", "fit2d_predict1d")
}
WEIGHTS_ARE_REPEATS = "check_sample_weight_equivalence_on_dense_data"


def is_refusal(error):
    return error is not None and (isinstance(error, InputError) or is_refusal(error.__context__))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "excused"),
    [
        (BooleanAttributeModel(max_iter=1), {}),
        (BAMWithHas(np.eye(3)), {}),
        (BAMWithCares(np.eye(3), max_iter=1), {}),
        (BayesianAttributeModel(4, n_chains=1, max_iter=40), {}),
        (ConsensusAttributeModel(1), {}),
        (AttributeEncoder(), EXCUSED),
    ],
    ids=lambda value: type(value).__name__,
)
def test_checks_pass_or_fail_only_by_a_refusal_of_their_input(estimator, excused):
    results = check_estimator(adapted(estimator), expected_failed_checks=excused, on_fail=None)
    # A probabilistic model's weights weigh a voter, so that a common factor changes nothing. And
    # for a binary classifier, 1.6.0 labels the two sides of this check differently.
    if hasattr(estimator, "predict_shares") or sklearn.__version__ == "1.6.0":
        results = [r for r in results if r["check_name"] != WEIGHTS_ARE_REPEATS]
    assert [r["check_name"] for r in results if r["status"] == "failed"] == []
    failures = [r for r in results if r["status"] == "xfail"]
    assert [r["check_name"] for r in failures if not is_refusal(r["exception"])] == []
    assert sum(r["status"] == "passed" for r in results) > 35
