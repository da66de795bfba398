"""The kriging weights, and the figures by which miners judge a neighbourhood."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import kriging as core
from lsm._estimators.base import Estimator
from lsm._estimators.fitted import NativeModel
from lsm._runtime.checks import flag
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Indices, Table

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array


class WeightedEstimator(Estimator):
    """An estimator whose prediction is one weighted sum of the values."""

    _model: NativeModel

    def kriging_weights(
        self, X: Table, *, block: Any = None, block_points: int = 4, column: Any = None
    ) -> csr_array:
        """The weight of each observation in each prediction: `weights @ y` is `predict(X)`.

        Under a transform they weigh the transformed values, and with a known mean the values less that mean.
        Where the trend is estimated from all the data, points beyond the neighbourhood have weights too.

        Parameters
        ----------
        X, block, block_points
            The targets, as in `predict`.
        column
            With a 2-D `y`, the label of the column to weigh. By default the first. Columns differ only if
            their missing values do.

        Returns
        -------
        scipy.sparse.csr_array of shape (targets, rows of the fitted table)
            A target without a prediction has an empty row, and a row that the fit left out an empty column.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.kriging_weights([[2]]).toarray().round(2)
        array([[0.04, 0.47, 0.49]])
        """
        places, known, count = self._places(*self._fitted().read_targets(X), block, block_points)
        with self._running():
            found = core.weights(self._model.native, places.to_core(), self._column_index(column))
        return sparse_rows(found, known, count)

    def kriging_diagnostics(
        self,
        X: Table,
        *,
        include_noise: bool = True,
        block: Any = None,
        block_points: int = 4,
        column: Any = None,
    ) -> pd.DataFrame:
        """Each target's kriging variance, Lagrange multiplier, slope of regression and kriging efficiency.

        Under a transform they are those of the transformed values.

        Parameters
        ----------
        X, include_noise, block, block_points
            As in `predict`.
        column
            As in `kriging_weights`.

        Returns
        -------
        DataFrame
            A row for each target, with `kriging_variance`, `lagrange_multiplier`, `slope_of_regression` and
            `kriging_efficiency`. The last two are best at 1.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.kriging_diagnostics([[2], [9]])["slope_of_regression"].round(2).tolist()
        [0.9, 0.05]
        """
        import pandas as pd

        places, known, count = self._places(*self._fitted().read_targets(X), block, block_points)
        index = self._column_index(column)
        with self._running():
            found = core.diagnostics(
                self._model.native, places.to_core(), flag("include_noise", include_noise)
            )
        columns = {
            "kriging_variance": found.variance,
            "lagrange_multiplier": found.lagrange_multiplier,
            "slope_of_regression": found.slope_of_regression,
            "kriging_efficiency": found.efficiency,
        }
        table = pd.DataFrame({name: values[:, index] for name, values in columns.items()}, index=known)
        return table.reindex(range(count)).set_axis(X.index if isinstance(X, pd.DataFrame) else range(count))

    def _column_index(self, column: Any) -> int:
        if column is None:
            return 0
        labels = self._data.labels or ()
        if not isinstance(column, Hashable) or column not in labels:
            raise LsmError(
                f"column must be the label of a column of a 2-D y, not {column!r:.60}; "
                + (f"the labels start with {labels[0]!r}" if labels else "y has only one, so leave it out")
            )
        return labels.index(column)


def sparse_rows(found: core.Sparse, known: Indices, count: int) -> csr_array:
    """Put the rows in their places among `count`, with empty ones between."""
    from scipy.sparse import csr_array

    lengths = np.zeros(count + 1, np.int64)
    lengths[known + 1] = np.diff(found.starts)
    return csr_array((found.values, found.columns, lengths.cumsum()), shape=(count, found.width))
