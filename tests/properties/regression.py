"""The driver for `RegressionKriging`, which cannot be saved as the other estimators are."""

import inspect

from sklearn.linear_model import LinearRegression

import lsm
from properties.estimators import assert_prediction
from properties.odd import drives
from properties.problems import MODEL, SPACES, settings_for, survey, targets

#: All but the constructor are inherited, and the other estimators' drivers give them odd arguments.
METHODS = [f"RegressionKriging.{name}" for name, _ in inspect.getmembers(lsm.RegressionKriging, callable)]


@drives("RegressionKriging", *METHODS, together=True)
def regression_kriging(odd, name):
    space = odd.pick(*SPACES)
    kriging = lsm.Kriging(MODEL, **settings_for(space))
    fit = odd.call(lsm.RegressionKriging, regressor=LinearRegression(), kriging=kriging, cv=3)
    X, y = survey(space)
    odd.call(fit.fit, X=X, y=y)
    mean, std = odd.call(fit.predict, keep="return_std", X=targets(space), return_std=True)
    assert_prediction(fit, odd.given["X"], mean, std)
