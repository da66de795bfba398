"""Cross-validation of several variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._distributions.base import Distribution, Pieced, Selected
from lsm._estimators.fitted import NativeModel
from lsm._estimators.validation import Fitter, assemble, folds
from lsm._inputs.data import Data
from lsm._runtime.errors import quietly
from lsm._runtime.typing import Indices, Table
from lsm._validation.scores import CrossValidation, scores

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class VariablesValidation(CrossValidation):
    """A cross-validation of several variables. `scores` pools them, whatever their units.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> result = lsm.Cokriging().fit(soil[["x", "y"]], soil[["zinc", "lead"]]).cross_validate()
    >>> len(result.by_variable)
    2
    """

    #: The scores in columns, with a row for each variable.
    by_variable: pd.DataFrame

    def __repr__(self) -> str:
        return f"<cross-validation of {len(self.rows)} rows>\n{self.by_variable}"


def with_each_variable(found: CrossValidation, names: tuple[Any, ...]) -> VariablesValidation:
    import pandas as pd

    rows = []
    for column in range(len(names)):
        truth = np.where(np.arange(len(names)) == column, found.observed, np.nan)
        is_missing = np.isnan(truth).all()
        rows.append(
            dict.fromkeys(found.scores, np.nan) if is_missing else dict(scores(truth, found.distribution))
        )
    table = pd.DataFrame(rows, index=pd.Index(list(names), name="variable"))
    return VariablesValidation(**vars(found), by_variable=table)


def leave_variables_out(model: NativeModel, cv: Any, groups: Table, refit: Fitter | None) -> CrossValidation:
    data = model.data
    if cv is None and refit is None and (predicted := model.leave_one_out(each_value=True)) is not None:
        return assemble(data, [(np.arange(len(data), dtype=np.int64), predicted)])
    fit = refit or model.with_data
    return assemble(
        data, [(test, _hold_out(data, train, test, fit)) for train, test in folds(data, cv, groups)]
    )


def _hold_out(data: Data, train: Indices, test: Indices, fit: Fitter) -> Distribution:
    """Each variable at the test rows, from the training rows and the test rows' other variables."""
    rows, pieces = np.union1d(train, test), []
    for column in range(data.values.shape[1]):
        kept = data.select(rows)
        kept.values[np.isin(rows, test), column] = np.nan
        with quietly():
            fitted = fit(kept.select(~np.isnan(kept.values).all(axis=1)))
            predicted = fitted.distribution(data.select(test).places, True)
        if data.labels is None:
            return predicted
        pieces.append((np.s_[:, column], Selected(predicted, np.s_[:, column])))
    return Pieced((len(test), len(pieces)), pieces)
