"""Multi-resolution lattice kriging."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lsm._box_cox import BoxCox, fit_transform
from lsm._checks import finite_or_missing
from lsm._core import lattice as core
from lsm._core.kriging import Observations
from lsm._core.model import cartesian
from lsm._data import Data, Places, read_data
from lsm._distributions import Distribution, Normal
from lsm._errors import LsmError, check_choice, warn
from lsm._estimators.base import Estimator, Self, _spread
from lsm._estimators.engine import coefficient_table
from lsm._estimators.lattice_settings import PERIODIC, PLANE_SHAPES, CenterWeight, native_settings
from lsm._estimators.summary import Lines
from lsm._methods.base import Plan
from lsm._models.parameters import Free
from lsm._transforms import Transform
from lsm._typing import ColumnChoice, Floats, Table

if TYPE_CHECKING:
    import pandas as pd


class Level(NamedTuple):
    """One level of a fitted lattice."""

    #: Nodes by coordinates, with the first axis running fastest.
    nodes: Floats
    #: The nodes along each axis; on the sphere, just their number.
    shape: tuple[int, ...]
    #: Along the first axis; on the sphere, the typical one in kilometres.
    spacing: float
    center_weights: Floats


class LatticeKriging(Estimator):
    """One global model for very many points, with exact standard errors. It needs no setting.

    The field is a sum of compact basis functions on lattices of halving spacing (Nychka and
    others 2015). Beyond the buffer round the domain, each level fades out and its variance
    returns, so that far away the prediction is the trend.

    Parameters
    ----------
    levels
        The number of lattices.
    nodes
        Of the coarsest level: along the domain's longest side, round a ring, or roughly across
        the domain on the sphere. By default the finest level has about two for each point, up to
        some 40,000 (2,000 with three coordinates).
    center_weight
        Must exceed twice the number of coordinates, or 1 on the sphere; nearer means a longer
        range, and the default is 0.01 above. `Free()` fits it. A list has an entry for each level,
        a number or one for each node; a function `f(nodes, level)` returns such an entry.
    level_weights, nu
        Each level's share of the variance, from the coarsest: in proportion to a list, or to
        `2 ** (-2 * nu * level)`. By default `nu` is 1, and `Free()` fits it.
    noise_ratio
        The nugget over the sill. `None` or `Free(...)` fits it by maximum likelihood.
    normalize
        Scale each level to have the same variance everywhere.
    domain
        A `(low, high)` for each coordinate, or `(xmin, ymin, xmax, ymax)`. It must hold the data,
        whose own extent is the default.
    axis_scales
        A length along each axis, all of which count as the same distance. By default they are
        equal, except that the whole height or radius of a ring counts as 180 degrees.
    overlap
        The radius of a basis function, in spacings.
    buffer
        Nodes beyond each edge of the domain: by default 5, or 2 with three coordinates.
    trend
        `"linear"`, `"constant"`, `"quadratic"` or a known mean. `"auto"` is linear, less any terms
        that the data cannot determine. On a ring it does not depend on the angle.
    coordinates, covariates
        Columns of `X`, by name or position. Covariates join the trend.
    transform
        `BoxCox()` for skewed, positive values. Weights, variances, coefficients and `components` are then
        those of the transformed values.
    geometry
        `"plane"`, which by the number of coordinates is an `"interval"`, a `"rectangle"` or a
        `"box"`; `"ring"` (angle in degrees, height); `"cylinder"` (angle, height, radius); or
        `"sphere"` (longitude, latitude). `"auto"` is the plane unless `X` has a geographic CRS.
    distance
        On the sphere, `"great-circle"` or `"chordal"`.
    n_jobs
        Threads; all cores by default.
    progress
        Whether long work shows a bar; `"auto"` does on a terminal or in a notebook.

    Attributes
    ----------
    sill_, nugget_, noise_ratio_
        σ², τ² and their ratio λ.
    level_weights_, nu_
        The weights sum to one. `nu_` is `None` if they were given.
    log_likelihood_
        Profiled over the sill and the trend, and summed over replicates.
    """

    sill_: float
    nugget_: float
    noise_ratio_: float
    level_weights_: Floats
    nu_: float | None
    log_likelihood_: float
    _native: core.Lattice
    _transform: Transform = Transform()

    def __init__(
        self,
        levels: int = 3,
        nodes: int | None = None,
        *,
        center_weight: CenterWeight = None,
        level_weights: Sequence[float] | None = None,
        nu: float | Free | None = None,
        noise_ratio: float | Free | None = None,
        normalize: bool = True,
        domain: Sequence[Any] | None = None,
        axis_scales: Sequence[float] | None = None,
        overlap: float = 2.5,
        buffer: int | None = None,
        trend: str | float = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        transform: BoxCox | None = None,
        geometry: str = "auto",
        distance: str = "great-circle",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.levels = levels
        self.nodes = nodes
        self.center_weight = center_weight
        self.level_weights = level_weights
        self.nu = nu
        self.noise_ratio = noise_ratio
        self.normalize = normalize
        self.domain = domain
        self.axis_scales = axis_scales
        self.overlap = overlap
        self.buffer = buffer
        self.trend = trend
        self.coordinates = coordinates
        self.covariates = covariates
        self.transform = transform
        self.geometry = geometry
        self.distance = distance
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self: Self, X: Table, y: Table, *, weights: Table = None, error_variance: Table = None) -> Self:
        """Fit to the values `y` at the places `X`. If it fails or is stopped, nothing changes.

        Each row's noise has the variance `nugget_ / weights`. The columns of a 2-D `y` are
        replicates, which share the covariance and have a trend each.
        """
        if error_variance is not None:
            raise LsmError(
                "a lattice knows errors only relative to each other: pass weights=1 / error_variance"
            )
        relative = None
        if weights is not None:
            given = finite_or_missing("weights", weights)
            if given.shape != np.shape(y)[:1]:
                raise LsmError(f"weights must have one number for each row of y, not shape {given.shape}")
            if (given < 1e-50).any():
                raise LsmError("weights must be positive; drop the rows that are to count for nothing")
            relative = 1 / given
        # The relative variances ride in the data, so that they follow their rows through every selection.
        return Estimator.fit(self, X, y, error_variance=relative)

    def components(self, X: Table) -> Floats:
        """The prediction split into the trend and then each level, of shape (places, 1 + levels)."""
        places, known, count = self._places(*self._fitted().columns.read(X))
        with self._running():
            return _spread(self._data.shaped(self._native.components(places.to_core())), known, count)

    def covariance(self, X: Table, other: Table = None) -> Floats:
        """The surface's implied covariance before any data, of shape (X's places, other's places).

        `other` is `X` by default. Neither needs the covariates.
        """
        data = self._fitted()
        first = data.columns.read_coordinates(X)
        second = first if other is None else data.columns.read_coordinates(other, "other")
        with self._running():
            table = self._native.covariance(data.geometry, np.nan_to_num(first), np.nan_to_num(second))
        table[np.isnan(first).any(axis=1)] = table[:, np.isnan(second).any(axis=1)] = np.nan
        return table

    @property
    def levels_(self) -> list[Level]:
        """Each level's `nodes`, `shape`, `spacing` and `center_weights`, from the coarsest."""
        self._fitted()
        with self._running():
            levels = self._native.levels()
        return [Level(nodes, tuple(shape), spacing, weights) for nodes, shape, spacing, weights in levels]

    @property
    def center_weight_(self) -> float | list[Floats]:
        """One number if all nodes share it, or else an array for each level."""
        weights = [level.center_weights for level in self.levels_]
        return weights if np.ptp(np.concatenate(weights)) else float(weights[0][0])

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The trend's `estimate` and `standard_error` for each term, in the data's own units."""
        data = self._fitted()
        with self._running():
            terms, estimates, errors = self._native.coefficients()
        estimates[:1] += self._transform.offset
        return coefficient_table(data, (terms, estimates, errors), self._column_kind)

    @property
    def degrees_of_freedom_(self) -> float | Floats:
        """The trace of the matrix that takes the data to the fit; with a 2-D `y`, one for each column."""
        return self._leverage()[0][()]

    @property
    def gcv_(self) -> float | Floats:
        """The generalised cross-validation score; with a 2-D `y`, one for each column."""
        return self._leverage()[1][()]

    def _leverage(self) -> list[Floats]:
        data = self._fitted()
        with self._running():
            return [data.shaped(part) for part in self._native.leverage()]

    def _read(self, X: Table, y: Table, error_variance: Table) -> Data:
        check_choice("geometry", self.geometry, ["auto", "plane", *PLANE_SHAPES, "sphere"])
        return read_data(
            X,
            y,
            coordinates=self.coordinates,
            covariates=self.covariates,
            geometry="plane" if self.geometry in PLANE_SHAPES else self.geometry,
            error_variance=1.0 if error_variance is None else error_variance,
        )

    def _fit(self, data: Data) -> None:
        if len(data) < 3:
            raise LsmError(f"too few points: a lattice takes at least 3 (n_samples = {len(data)})")
        settings = native_settings(self, _weighted(data)[0], data.dimension)
        if self.transform is not None:
            if getattr(self.transform, "bias", None) == "taylor":
                raise LsmError("bias='taylor' is for Kriging and Lsm; a lattice takes bias='exact'")
            plan = Plan("linear" if self.trend == "auto" else self.trend)
            self._transform, attributes = fit_transform(self.transform, _unweighted(data), plan)
            self.__dict__.update(attributes)
            settings["trend"] = replace(plan, trend=self._transform.trend(plan.trend)).to_core()["trend"]
        data = replace(data, values=self._transform.forward(data.values))
        self._native = core.fit(settings, *_weighted(data))
        found = self._native.summary()
        self.sill_, self.noise_ratio_ = found["process_variance"], found["noise_ratio"]
        self.nugget_ = self.noise_ratio_ * self.sill_
        self.level_weights_, self.nu_ = np.array(found["level_weights"]), found["nu"]
        self.log_likelihood_ = found["log_likelihood"]
        if np.sqrt(self.sill_ + self.nugget_ / np.mean(1 / data.error_variance)) <= 1e-13 * np.nanmax(
            np.abs(data.values)
        ):
            warn("y is constant, or exactly its trend, so the fitted variance is zero and so is every std")

    def _adopt(self, data: Data) -> None:
        self._native = self._native.with_data(
            *_weighted(replace(data, values=self._transform.forward(data.values)))
        )

    def _mean(self, places: Places) -> Floats:
        return self._surface(places) if self._transform == Transform() else super()._mean(places)

    def _surface(self, places: Places) -> Floats:
        return self._data.shaped(self._native.predict(places.to_core()))

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        variance = self._data.shaped(self._native.variance(self._transform.check(places).to_core()))
        std = np.sqrt(variance + self.nugget_ if include_noise else variance)
        return self._transform.distribution(Normal(self._surface(places), std))

    def _trend(self, places: Places) -> Floats:
        return self._data.shaped(self._transform.inverse(self._native.components(places.to_core())[:, 0]))

    def _leave_one_out(self) -> Distribution:
        *_, mean, variance = self._leverage()
        return self._transform.distribution(Normal(mean, np.sqrt(variance)))

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        fields = self._native.simulate(places.to_core(), count, seed, include_noise)
        return self._data.shaped(self._transform.inverse(fields))

    def _grid_attributes(self) -> dict[str, str]:
        return self._transform.grid_attributes()

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        import pandas as pd
        from scipy.spatial import KDTree

        levels = self.levels_
        if structure >= len(levels):
            raise LsmError(f"structure is a level, from 0 to {len(levels) - 1}, not {structure}")
        level, known = levels[structure], np.flatnonzero(~np.isnan(coordinates).any(axis=1))
        nodes, places = (cartesian(part, self._data.geometry) for part in (level.nodes, coordinates[known]))
        if self.geometry in PERIODIC:
            start = nodes[0, 0] - level.spacing / 2
            places[:, 0] = (places[:, 0] - start) % 360 + start
        table = pd.DataFrame(
            {
                "sill": self.sill_ * self.level_weights_[structure],
                "spacing": level.spacing,
                "center_weight": level.center_weights[KDTree(nodes).query(places)[1]],
                "nugget": self.nugget_,
            },
            index=known,
        )
        return table.reindex(range(len(coordinates)))

    def _describe(self) -> Lines:
        levels = self.levels_
        lines = [("Lattice", f"{sum(len(level.nodes) for level in levels):,} basis functions")]
        for index, (level, weight) in enumerate(zip(levels, self.level_weights_, strict=True)):
            ends = dict.fromkeys(f"{end:.6g}" for end in np.quantile(level.center_weights, [0, 1]))
            text = f"{' × '.join(map(str, level.shape))} nodes {level.spacing:.4g} apart, weight {weight:.3g}"
            lines.append((f"  level {index}", f"{text}, centre weight {' to '.join(ends)}"))
        terms = dict.fromkeys(self.coefficients_.index.get_level_values("term"))
        return [
            *lines,
            *self._transform.describe(),
            ("Variance", f"sill {self.sill_:.4g}, nugget {self.nugget_:.4g}, ratio {self.noise_ratio_:.4g}"),
            ("Trend", ", ".join(terms) or f"known mean {self.trend:.6g}"),
            ("Log-likelihood", f"{self.log_likelihood_:.2f}"),
        ]


def _weighted(data: Data) -> tuple[Observations, Floats]:
    """The native observations, and the weights that `fit` put in the data as relative variances."""
    return _unweighted(data).to_core(), 1 / data.error_variance


def _unweighted(data: Data) -> Data:
    return replace(data, error_variance=np.zeros(len(data)))
