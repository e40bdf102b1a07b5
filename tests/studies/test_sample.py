import numpy as np
import pytest
from scipy import stats

from jaxprice.studies.sample import TABLE_4, draw


def test_chunks_join_into_the_same_book():
    whole, parts = draw(100, seed=3), [draw(size, 3, start) for start, size in ((0, 37), (37, 0), (37, 63))]
    for name, column in whole.items():
        np.testing.assert_array_equal(np.concatenate([part[name] for part in parts]), column)
    assert not np.any(draw(100, seed=4)["spot"] == whole["spot"])


def test_columns_are_uniform_and_independent():
    book = draw(5000)
    drawn = {name: span for name, span in TABLE_4.items() if isinstance(span, tuple)}
    for name, (least, most) in drawn.items():
        assert least < book[name].min() and book[name].max() <= most
        assert stats.kstest(book[name], "uniform", (least, most - least)).pvalue > 1e-3
    assert abs(np.corrcoef([book[name] for name in drawn]) - np.eye(len(drawn))).max() < 0.05
    np.testing.assert_allclose(book["maturity"] * 365, np.round(book["maturity"] * 365), atol=1e-9)


def test_one_range_leaves_the_other_columns_alone():
    book = draw(50, ranges={**TABLE_4, "kind": ["put", "call"], "spot": 100})
    assert set(book["kind"]) == {"put", "call"} and set(book["spot"]) == {100}
    np.testing.assert_array_equal(book["vol"], draw(50)["vol"])


def test_a_negative_size_is_refused():
    with pytest.raises(ValueError, match="size"):
        draw(-1)
