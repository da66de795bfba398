"""The setting that says how the values depend on the field."""

from __future__ import annotations

from lsm._estimators.native import CovarianceEstimator
from lsm._runtime.errors import check_choice

RESPONSES = ("auto", "gaussian", "poisson", "negative-binomial", "binomial")


class ResponseEstimator(CovarianceEstimator):
    """An estimator that also takes counts, proportions and censored values."""

    response: str

    def _response(self) -> str:
        check_choice("response", self.response, RESPONSES)
        return self.response

    @property
    def dispersion_(self) -> float:
        """With `response="negative-binomial"`: the `d` in a count's variance `μ + d μ²`."""
        return self._found("dispersion_", self._native.dispersion)
