"""`GapKFold`, against distances from SciPy's k-d tree."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from sklearn.model_selection import cross_val_score

import lsm

RANDOM = np.random.default_rng(0)
LINES = np.array([(x, y) for y in np.linspace(0, 1, 9) for x in np.linspace(0, 1, 300)])


@pytest.mark.parametrize("places", [LINES, RANDOM.random((600, 2))], ids=["lines", "scattered"])
def test_held_out_rows_lie_as_far_from_the_rest_as_cells_from_the_data(places):
    folds = list(lsm.GapKFold().split(places))
    held_out = np.concatenate([KDTree(places[train]).query(places[test])[0] for train, test in folds])
    cells = KDTree(places).query(np.random.default_rng(1).random((2000, 2)))[0]
    assert 0.7 < np.median(held_out) / np.median(cells) < 1.4
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(places)))


def test_holes_stay_whole_in_scikit_learn():
    X = np.c_[np.repeat(np.random.default_rng(2).random((20, 2)), 5, 0), np.tile(np.arange(5), 20)]
    for train, test in lsm.GapKFold(4).split(X):
        assert not set(train // 5) & set(test // 5)
    model = lsm.Exponential(sill=1, scale=3) + lsm.Nugget(0.1)
    assert cross_val_score(lsm.Kriging(model), X, X[:, 2], cv=lsm.GapKFold(4)).min() > 0.9
    with pytest.raises(lsm.LsmError, match="fewer different places"):
        lsm.GapKFold(30).split(X)
