"""Cross-validation of several variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._distributions.base import Distribution, Normal, Pieced
from lsm._estimators.validation import _folds, assemble
from lsm._runtime.errors import quietly
from lsm._runtime.typing import Indices, Table
from lsm._validation.scores import CrossValidation, scores

if TYPE_CHECKING:
    import pandas as pd

    from lsm._estimators.cokriging import Cokriging


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class VariablesValidation(CrossValidation):
    """A cross-validation of several variables. `scores` pools them, whatever their units."""

    #: The scores in columns, with a row for each variable.
    by_variable: pd.DataFrame

    def __repr__(self) -> str:
        return f"<cross-validation of {len(self.rows)} rows>\n{self.by_variable}"


def with_each_variable(found: CrossValidation, names: tuple[Any, ...]) -> VariablesValidation:
    import pandas as pd

    rows = []
    for column in range(len(names)):
        truth = np.where(np.arange(len(names)) == column, found.observed, np.nan)
        is_blank = np.isnan(truth).all()
        rows.append(
            dict.fromkeys(found.scores, np.nan) if is_blank else dict(scores(truth, found.distribution))
        )
    table = pd.DataFrame(rows, index=pd.Index(list(names), name="variable"))
    return VariablesValidation(**vars(found), by_variable=table)


def leave_variables_out(fit: Cokriging, cv: Any, refit: bool, groups: Table) -> CrossValidation:
    data = fit._data
    if cv is None and not refit:
        return assemble(data, [(np.arange(len(data), dtype=np.int64), fit._leave_one_out("variable"))])
    folds = _folds(data, cv, groups)
    return assemble(data, [(test, _hold_out(fit, train, test, refit)) for train, test in folds])


def _hold_out(fit: Cokriging, train: Indices, test: Indices, refit: bool) -> Distribution:
    """Each variable at the test rows, from the training rows and the test rows' other variables."""
    data, rows, pieces = fit._data, np.union1d(train, test), []
    for column in range(data.values.shape[1]):
        kept = data.select(rows)
        kept.values[np.isin(rows, test), column] = np.nan
        kept = kept.select(~np.isnan(kept.values).all(axis=1))
        with quietly():
            fitted = fit._refitted(kept) if refit else fit._adopting(kept)
            mean, variance, noise = fitted._predictor.predict(data.select(test).places.to_core())
        normal = Normal(mean[:, column], np.sqrt(variance + noise)[:, column])
        pieces.append((np.s_[:, column], fitted._transform.of_column(column).distribution(normal)))
    return pieces[0][1] if data.labels is None else Pieced((len(test), len(pieces)), pieces)
