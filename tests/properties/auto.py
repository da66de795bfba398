"""Drivers for `AutoKriging`, `NormalScore` and `GapKFold`."""

import inspect

import numpy as np

import lsm
from properties.estimators import assert_works
from properties.odd import drives
from properties.problems import MODEL, SPACES, settings_for, survey

#: The other estimators' drivers give the inherited methods odd arguments.
METHODS = [f"AutoKriging.{name}" for name, _ in inspect.getmembers(lsm.AutoKriging, callable)]


@drives("AutoKriging", *METHODS, together=True)
def auto_kriging(odd, name):
    space = odd.pick(*SPACES)
    fit, (X, y) = odd.call(lsm.AutoKriging, **settings_for(space)), survey(space)
    odd.call(fit.fit, X=X, y=y)
    assert_works(odd, fit, odd.given["X"])
    assert (fit.covariate_importance() >= 0).all()


@drives("NormalScore")
def normal_score(odd, name):
    fit, (X, y) = lsm.Kriging(MODEL, transform=odd.call(lsm.NormalScore)), survey()
    odd.call(fit.fit, X=X, y=y)
    assert_works(odd, fit, odd.given["X"])


@drives("GapKFold", "GapKFold.split", "GapKFold.get_n_splits", together=True)
def gap_folds(odd, name):
    splitter = odd.call(lsm.GapKFold, n_splits=3)
    folds = list(odd.call(splitter.split, X=survey()[0]))
    assert len(folds) == splitter.get_n_splits()
    assert all(len(test) and not np.intersect1d(train, test).size for train, test in folds)
