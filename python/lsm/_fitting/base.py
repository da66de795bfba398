"""What the fitting methods share."""

from __future__ import annotations

from sklearn.base import BaseEstimator

from lsm._core import estimators as core
from lsm._inputs.data import Data


class Method(BaseEstimator):
    """A way for `Lsm` to fit a parameter field. The constructor only stores settings."""

    def _to_core(self, data: Data) -> core.Method:
        """Checks the settings. `data` tells how to read a table of anchors."""
        raise NotImplementedError
