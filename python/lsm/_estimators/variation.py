"""How far a field's parameters vary over the data, and how surely."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from lsm._estimators.native import NativeEstimator
from lsm._estimators.ranges import three_digits
from lsm._estimators.summary import Lines
from lsm._inputs.data import Data
from lsm._models.field import ParameterField
from lsm._models.standard_errors import standard_errors
from lsm._runtime.checks import flag
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Table

if TYPE_CHECKING:
    import pandas as pd

# A summary looks at the parameters at about this many of the data's places.
_DESCRIBED_PLACES = 2000


class VaryingEstimator(NativeEstimator):
    """An estimator whose parameters may have standard errors."""

    @overload
    def parameters(
        self, X: Table, *, structure: int = ..., return_std: Literal[False] = ...
    ) -> pd.DataFrame: ...

    @overload
    def parameters(
        self, X: Table, *, structure: int = ..., return_std: Literal[True]
    ) -> tuple[pd.DataFrame, pd.DataFrame]: ...

    def parameters(
        self, X: Table, *, structure: int = 0, return_std: bool = False
    ) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
        """The covariance's parameters at each place, for one structure, with the whole nugget.

        Parameters
        ----------
        X
            The places. They need no covariates.
        structure
            The structure's position in the model.
        return_std
            Whether to give standard errors too, which only the joint likelihood finds. They take the
            chosen smoothness as known.

        Returns
        -------
        DataFrame
            A row for each place. With `return_std`, a second table of the same shape follows.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Lsm().fit(soil[["x", "y"]], soil["zinc"])
        >>> table, errors = fit.parameters(soil[["x", "y"]], return_std=True)
        """
        table = super().parameters(X, structure=structure)
        if not flag("return_std", return_std):
            return table
        with self._running():
            errors = standard_errors(
                self._found("field_", self._model.field),
                self._data.columns.read_coordinates(X),
                table,
                structure,
            )
        if errors is None:
            raise LsmError(
                "return_std needs the standard errors of a joint fit, and this field has none; "
                'fit again with method="joint"'
            )
        return table, errors


def describe_variation(field: ParameterField, data: Data) -> Lines:
    if not field._native.families:
        return []
    table = field.parameters(data.coordinates[:: len(data) // _DESCRIBED_PLACES + 1])
    scales = table.filter(like="scale").to_numpy()
    quantities = {"Local std": np.sqrt(table["sill"]), "Local scale": np.exp(np.log(scales).mean(axis=1))}
    if data.dimension > 1:
        quantities["Elongation"] = scales[:, 0] / scales[:, -1]
    quantities["Noise std"] = np.sqrt(table["nugget"])
    return [(label, _spread(values)) for label, values in quantities.items()]


def _spread(values: Any) -> str:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    if high <= 1.005 * low:
        return f"{three_digits(middle)} everywhere"
    factor = f", a factor of {high / low:.2f}" if low > 0 else ""
    ends = f"from {three_digits(low)} to {three_digits(high)}"
    return f"typically {three_digits(middle)}; {ends} at nine places in ten{factor}"
