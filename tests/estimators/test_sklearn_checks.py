"""scikit-learn's own checks. `test_interface.py` covers the excused ones on real rows."""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import check_estimator

from bamlearn import (
    AttributeEncoder,
    BAMWithCares,
    BAMWithHas,
    BayesianAttributeModel,
    BooleanAttributeModel,
    InputError,
)

REASONS = {
    "it feeds a number of columns other than the three of (voter, a, b)": """
        all_zero_sample_weights_error classifier_data_not_an_array
        classifier_not_supporting_multiclass classifiers_classes
        classifiers_one_label_sample_weights classifiers_regression_target classifiers_train
        complex_data decision_proba_consistency dtype_object estimators_dtypes
        estimators_fit_returns_self estimators_overwrite_params fit2d_1feature fit2d_1sample
        fit_check_is_fitted fit_idempotent n_features_in n_features_in_after_fitting
        non_transformer_estimators_n_iter positive_only_tag_during_fit readonly_memmap_input
        sample_weight_equivalence_on_dense_data sample_weight_equivalence_on_sparse_data
        sample_weights_not_an_array
        sample_weights_not_overwritten sample_weights_pandas_series sample_weights_shape
    """,
    "its random rows compare an alternative with itself": """
        classifiers_one_label dict_unchanged dont_overwrite_parameters estimators_pickle
        f_contiguous_array_estimator fit2d_predict1d fit_score_takes_y
        methods_sample_order_invariance methods_subset_invariance pipeline_consistency
        sample_weights_list supervised_y_2d transformer_data_not_an_array transformer_general
        transformer_n_iter
    """,
    "it expects scikit-learn's wording of an error that is raised here too": """
        estimators_empty_data_messages estimators_nan_inf
    """,
}
EXCUSED = {f"check_{name}": reason for reason, names in REASONS.items() for name in names.split()}
ENCODER_EXCUSED = {
    f"check_{name}": "it expects scikit-learn's wording of an error that is raised here too"
    for name in ("complex_data", "estimators_empty_data_messages", "fit2d_predict1d")
}


def is_refusal(error):
    return error is not None and (isinstance(error, InputError) or is_refusal(error.__context__))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "excused"),
    [
        (BooleanAttributeModel(), EXCUSED),
        (BAMWithHas(np.eye(4)), EXCUSED),
        (BAMWithCares(np.eye(4)), EXCUSED),
        (BayesianAttributeModel(max_iter=10), EXCUSED),
        (AttributeEncoder(), ENCODER_EXCUSED),
    ],
    ids=lambda value: type(value).__name__,
)
def test_checks_pass_or_fail_only_by_a_refusal_of_their_input(estimator, excused):
    results = check_estimator(estimator, expected_failed_checks=excused, on_fail=None)
    assert [r["check_name"] for r in results if r["status"] == "failed"] == []
    failures = [r for r in results if r["status"] == "xfail"]
    assert [r["check_name"] for r in failures if not is_refusal(r["exception"])] == []
