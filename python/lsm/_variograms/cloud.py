"""The variogram cloud: every near pair by itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import variogram as core
from lsm._inputs.data import read_data
from lsm._runtime.checks import seed
from lsm._runtime.errors import LsmError
from lsm._runtime.jobs import running
from lsm._runtime.typing import ColumnChoice, Floats, Indices, Table
from lsm._variograms.directions import DirectionChoice, read_directions
from lsm._variograms.reading import measurements, optional_length, pair_limit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VariogramCloud:
    """The pairs whose means are the empirical variogram, by direction and then by their rows.

    Attributes
    ----------
    first, second : array (pairs,)
        The two points, as positions in `X`. The first is the lower.
    distance, gamma : array (pairs,)
        Their distance, and half the squared difference of their values.
    direction : array (pairs,)
        Each pair's row of `directions`. A pair comes once for each direction that holds it.
    directions, by_azimuth, cutoff, dimension, geometry, share
        As in `SampleVariogram`.

    Examples
    --------
    >>> import lsm
    >>> lsm.variogram_cloud([[0], [1], [2]], [1, 2, 4], cutoff=1).table
       first  second  distance  gamma
    0      0       1       1.0    0.5
    1      1       2       1.0    2.0
    """

    first: Indices
    second: Indices
    distance: Floats
    gamma: Floats
    direction: Indices
    directions: Floats | None
    by_azimuth: bool
    cutoff: float
    dimension: int
    geometry: str
    share: float

    @property
    def sampled(self) -> bool:
        """Whether there were more pairs than `max_pairs`, so that only `share` of them were used."""
        return self.share < 1

    @property
    def table(self) -> pd.DataFrame:
        """A row for each pair."""
        import pandas as pd

        names = ["first", "second", "distance", "gamma"]
        names = names if self.directions is None else ["direction", *names]
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        sampled = f", a sample of {100 * self.share:.3g} % of all" if self.sampled else ""
        return f"<VariogramCloud: {len(self.distance):,} pairs up to {self.cutoff:.6g}{sampled}>"


def variogram_cloud(
    X: Table,
    y: Table,
    *,
    cutoff: float | None = None,
    directions: DirectionChoice = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    trend: str = "constant",
    coordinates: ColumnChoice = None,
    covariates: ColumnChoice = None,
    geometry: str = "auto",
    max_pairs: float | None = core.CLOUD_PAIRS,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> VariogramCloud:
    """Half the squared difference of each two near values, which shows the points behind an odd variogram.

    Parameters
    ----------
    X, y, trend, coordinates, covariates, geometry
        The data and their roles, as in `variogram`. `y` is one variable.
    cutoff, directions, tolerance, bandwidth
        Which pairs count, as in `variogram`. Two readings of one site are no pair.
    max_pairs, random_state, n_jobs, progress
        As in `variogram`, but by default the limit is a million pairs.

    Returns
    -------
    VariogramCloud
        Each pair's rows, distance and semivariance.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> cloud = lsm.variogram_cloud(soil[["x", "y"]], soil["zinc"], cutoff=200)
    >>> cloud.table.nlargest(1, "gamma")[["first", "second"]].values
    array([[ 58, 124]])
    """
    with running(n_jobs, progress):
        data = read_data(X, y, coordinates=coordinates, covariates=covariates, geometry=geometry)
        if data.values.shape[1] > 1:
            raise LsmError(f"y has {data.values.shape[1]} columns, and a cloud is of one variable; give one")
        along = read_directions(directions, tolerance, data.dimension)
        found = core.variogram_cloud(
            data.coordinates,
            data.geometry,
            np.ravel(np.asarray(measurements(data, trend, False, None))),
            cutoff=optional_length("cutoff", cutoff),
            directions=along.triples,
            tolerance=along.tolerance,
            bandwidth=optional_length("bandwidth", bandwidth),
            max_pairs=pair_limit(max_pairs),
            seed=seed(random_state),
        )
    first, second = np.sort([data.rows[found.first], data.rows[found.second]], axis=0)
    order = np.lexsort((second, first, found.direction))
    return VariogramCloud(
        first=first[order],
        second=second[order],
        distance=found.distance[order],
        gamma=found.gamma[order],
        direction=found.direction[order],
        directions=along.vectors,
        by_azimuth=along.by_azimuth,
        cutoff=found.cutoff,
        dimension=data.dimension,
        geometry=data.geometry,
        share=found.share,
    )
