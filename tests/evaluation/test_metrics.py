import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr
from sklearn import metrics as reference

from emgnet.errors import InputError
from emgnet.evaluation.metrics import confusion, per_class, per_target, score
from emgnet.runs.predictions import stretches
from emgnet.tasks import OF_WINDOWS
from tests.evaluation.runs import rows


@pytest.mark.parametrize("seed", range(4))
def test_scores_agree_with_scikit_learn(seed):
    rng, classes = np.random.default_rng(seed), list("abcde")
    true = rng.choice(classes, 300, p=[0.5, 0.2, 0.1, 0.1, 0.1])
    decided = np.where(rng.random(300) < 0.6, true, rng.choice(classes, 300))
    table = rows(true, decided)
    scores, each = score(table, classes), per_class(table, classes)
    assert scores["accuracy"] == pytest.approx(reference.accuracy_score(true, decided))
    assert scores["balanced_accuracy"] == pytest.approx(reference.balanced_accuracy_score(true, decided))
    assert scores["macro_f1"] == pytest.approx(reference.f1_score(true, decided, average="macro"))
    assert scores["f_score"] == pytest.approx(reference.f1_score(true, decided, average="micro"))
    np.testing.assert_array_equal(confusion(table, classes), reference.confusion_matrix(true, decided))
    expected = np.transpose(reference.precision_recall_fscore_support(true, decided))
    np.testing.assert_allclose(each[["precision", "sensitivity", "f_score", "windows"]], expected)
    (tn, fp), (_, tp) = reference.multilabel_confusion_matrix(true, decided).transpose(1, 2, 0)
    np.testing.assert_allclose(each["specificity"], tn / (tn + fp))
    assert scores["specificity"] == pytest.approx(tn.sum() / (tn + fp).sum())
    assert scores["one_vs_all_accuracy"] == pytest.approx(np.mean((tp + tn) / 300))


def test_an_absent_class_does_not_count_as_zero():
    table = rows("aabb", "aabc")
    scores = score(table, "abc")
    assert scores["balanced_accuracy"] == 0.75
    assert scores["macro_f1"] == pytest.approx((1 + 2 / 3) / 2)
    assert score(table, "abcdef") == scores
    assert per_class(table, "abc").loc["c", ["sensitivity", "f_score"]].isna().all()


def test_a_rejected_decision_is_not_correct_and_moves_nothing():
    table = rows("aaab", "aaab", ["a", "", "", "a"])
    scores = score(table, "ab")
    assert (scores["accuracy"], scores["accuracy_voted"], scores["rejection_rate"]) == (1, 0.25, 0.5)
    assert scores["active_error_voted"] == 0.5
    assert confusion(table, "ab", voted=True).tolist() == [[1, 0], [1, 0]]


def test_active_error_ignores_decisions_for_rest():
    assert score(rows("aaaar", "aarra"), "ar", rest="r")["active_error"] == pytest.approx(1 / 3)
    assert score(rows("aa", "rr"), "ar", rest="r")["active_error"] is None


def test_instability_counts_changes_within_a_repetition_only():
    table = pd.concat([rows("aaabb", "ababb"), rows("bb", "aa", start=9), rows("b", "b", recording="z")])
    assert stretches(table).tolist() == [0, 0, 0, 1, 1, 2, 2, 3]
    assert stretches(table, by_label=False).tolist() == [0, 0, 0, 0, 0, 1, 1, 2]
    assert score(table, "ab")["instability"] == 2 / 4


def test_no_rows_have_no_scores_and_a_stray_class_is_named():
    assert score(pd.DataFrame(), "ab") == dict.fromkeys(OF_WINDOWS)
    with pytest.raises(InputError, match="Unknown class 'z'"):
        score(rows("a", "z"), "ab")


def test_a_regressions_scores_agree_with_scikit_learn():
    truth, noise = np.random.default_rng(0).normal(3, 2, (2, 50))
    estimate = truth + noise / 4
    (scores,) = per_target(pd.DataFrame({"target": "f", "truth": truth, "estimate": estimate})).values()
    functions = reference.r2_score, reference.root_mean_squared_error, reference.mean_absolute_error
    expected = [*(function(truth, estimate) for function in functions), pearsonr(truth, estimate)[0], 0]
    assert list(scores.values()) == pytest.approx(expected)
