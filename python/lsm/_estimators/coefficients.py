"""A fitted trend as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lsm._distributions.transforms import Transform
from lsm._inputs.data import Data
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd


def coefficient_table(
    data: Data, found: tuple[list[list[int]], Floats, Floats | None], transform: Transform, column_kind: str
) -> pd.DataFrame:
    """The native terms, estimates and standard errors, labelled by the data's names."""
    import pandas as pd

    terms, estimates, errors = found
    estimates[[not term for term in terms]] += transform.offset
    axes = data.columns.coordinate_names if data.geometry == "plane" else ("axis 1", "axis 2", "axis 3")
    factors = dict(enumerate(axes)) | dict(enumerate(data.columns.covariate_names, start=3))
    index = pd.Index(
        ["*".join(factors[factor] for factor in term) or "constant" for term in terms], name="term"
    )
    if data.labels is not None:
        index = pd.MultiIndex.from_product([list(data.labels), index], names=[column_kind, "term"])
    standard_errors = np.nan if errors is None else errors.T.ravel()
    return pd.DataFrame({"estimate": estimates.T.ravel(), "standard_error": standard_errors}, index=index)
