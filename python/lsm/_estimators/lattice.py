"""Multi-resolution lattice kriging."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import lattice as core
from lsm._core.model import cartesian
from lsm._distributions.base import Distribution, Normal
from lsm._estimators.base import Estimator, Self
from lsm._estimators.coefficients import coefficient_table
from lsm._estimators.exact import exact_forecast, exact_values
from lsm._estimators.lattice_noise import (
    Weighted,
    fit_with_errors,
    relative_variances,
    weighted,
    without_errors,
)
from lsm._estimators.lattice_settings import PERIODIC, PLANE_SHAPES, CenterWeight, native_settings
from lsm._estimators.summary import Lines
from lsm._fitting.box_cox import fit_transform
from lsm._inputs.data import Data, Places, read_data
from lsm._models.box_cox import BoxCox
from lsm._models.parameters import Free
from lsm._runtime.errors import LsmError, check_choice, warn
from lsm._runtime.typing import ColumnChoice, Floats, Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Level:
    """One level of a fitted lattice."""

    #: Nodes by coordinates, with the first axis running fastest.
    nodes: Floats
    #: The nodes along each axis; on the sphere, just their number.
    shape: tuple[int, ...]
    #: Along the first axis; on the sphere, the typical one in kilometres.
    spacing: float
    #: One for each node.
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
        `BoxCox()` for skewed, positive values. Weights, variances, coefficients and components are then
        those of the transformed values.
    geometry
        `"plane"`, which by the number of coordinates is an `"interval"`, a `"rectangle"` or a
        `"box"`; `"ring"` (angle in degrees, height); `"cylinder"` (angle, height, radius); or
        `"sphere"` (longitude, latitude). `"auto"` is the plane unless `X` has a geographic CRS.
    distance
        On the sphere, `"great-circle"` or `"chordal"`.
    neighbors
        `"auto"` or `"all"`, which mean the same: a lattice is one model of all the points.
    exact, n_jobs, progress, random_state
        As in `Kriging`.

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
    _seed: int
    _exact: bool = False
    #: Whether the relative variances in `_data` stand for known errors.
    _has_errors: bool = False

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
        neighbors: str | int = "auto",
        exact: bool = False,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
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
        self.neighbors = neighbors
        self.exact = exact
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def fit(self: Self, X: Table, y: Table, *, error_variance: Table = None, weights: Table = None) -> Self:
        """Fit to the values `y` at the places `X`. If it fails or is stopped, nothing changes.

        Each row's noise has the variance `nugget_ + error_variance`, or else `nugget_ / weights`. The
        columns of a 2-D `y` are replicates, which share the covariance and have a trend each.
        """
        if weights is None:
            return Estimator.fit(self, X, y, error_variance=error_variance)
        if error_variance is not None:
            raise LsmError("error_variance and weights both say how noisy each row is; give one of them")
        with self._running():
            data = self._read(X, y, relative_variances(weights, y))
            return self._become(self._fitted_to(Weighted(**vars(data))))

    def predict_components(self, X: Table) -> Floats:
        """The prediction split into the trend and then each level, of shape (places, 1 + levels)."""
        return self._at_places(lambda places: self._data.shaped(self._native.components(places.to_core())), X)

    def covariance(self, X: Table, others: Table = None) -> Floats:
        """The surface's implied covariance before any data, of shape (X's places, others' places).

        `others` is `X` by default. Neither needs the covariates.
        """
        data = self._fitted()
        first = data.columns.read_coordinates(X)
        second = first if others is None else data.columns.read_coordinates(others, "others")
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
        return [
            Level(nodes=nodes, shape=tuple(shape), spacing=spacing, center_weights=weights)
            for nodes, shape, spacing, weights in levels
        ]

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
            return coefficient_table(data, self._native.coefficients(), self._transform, self._column_kind)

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
            error_variance=error_variance,
        )

    def _fit(self, data: Data) -> None:
        if len(data) < 3:
            raise LsmError(f"too few points: a lattice takes at least 3 (n_samples = {len(data)})")
        plan = self._global_plan(self.trend)
        plan = replace(plan, trend="linear" if plan.trend == "auto" else plan.trend, neighbors="auto")
        self._seed, is_weighted = plan.seed, isinstance(data, Weighted)
        self._exact, self._has_errors = plan.exact, not is_weighted and bool(data.error_variance.any())
        if self._exact and self._has_errors:
            raise LsmError(
                "exact=True returns the data, which error_variance says are in error; leave one out"
            )
        settings = native_settings(self, without_errors(data).to_core(), data.dimension, plan)
        if getattr(self._transform_setting, "bias", None) == "taylor":
            raise LsmError("bias='taylor' is for Kriging and Lsm; a lattice takes bias='exact'")
        plain = without_errors(data) if is_weighted else data
        self._transform, attributes = fit_transform(self._transform_setting, plain, plan)
        self.__dict__.update(attributes)
        settings["trend"] = replace(plan, trend=self._transform.trend(plan.trend)).to_core()["trend"]
        transformed = self._transform.apply(plain)
        if self._has_errors:
            self._native, relative = fit_with_errors(settings, transformed)
        else:
            relative = data.error_variance if is_weighted else np.ones(len(data))
            self._native = core.fit(settings, transformed.to_core(), 1 / relative)
        self._data = replace(data, error_variance=relative)
        found = self._native.summary()
        self.sill_, self.noise_ratio_ = found["process_variance"], found["noise_ratio"]
        self.nugget_ = self.noise_ratio_ * self.sill_
        self.level_weights_, self.nu_ = np.array(found["level_weights"]), found["nu"]
        self.log_likelihood_ = found["log_likelihood"]
        spread = np.sqrt(self.sill_ + self.nugget_ / np.mean(1 / relative))
        if spread <= 1e-13 * np.nanmax(np.abs(transformed.values)):
            warn("y is constant, or exactly its trend, so the fitted variance is zero and so is every std")

    def _refitted(self, data: Data) -> LatticeKriging:
        return self._fitted_to(self._as_given(data) if self._has_errors else Weighted(**vars(data)))

    def _as_given(self, data: Data) -> Data:
        """Rows of `_data` with their known error variances, if any, in the data's units."""
        if not self._has_errors:
            return without_errors(data)
        stretch = self._transform.apply(replace(data, error_variance=np.ones(len(data)))).error_variance
        return replace(data, error_variance=(data.error_variance - 1) * self.nugget_ / stretch)

    def _adopt(self, data: Data) -> None:
        transformed = replace(data, values=self._transform.forward(data.values))
        self._native = self._native.with_data(*weighted(transformed))

    def _mean(self, places: Places) -> Floats:
        return (
            self._surface(places)
            if self._transform.is_identity and not self._exact
            else super()._mean(places)
        )

    def _surface(self, places: Places) -> Floats:
        return self._data.shaped(self._native.predict(places.to_core()))

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        variance = self._data.shaped(self._native.variance(self._transform.check(places).to_core()))
        std = np.sqrt(variance + self.nugget_ if include_noise and places.block is None else variance)
        forecast = self._transform.distribution(Normal(self._surface(places), std))
        return exact_forecast(forecast, self._data, places) if self._exact else forecast

    def _trend(self, places: Places) -> Floats:
        return self._data.shaped(self._transform.inverse(self._native.components(places.to_core())[:, 0]))

    def _leave_one_out(self) -> Distribution:
        *_, mean, variance = self._leverage()
        return self._transform.distribution(Normal(mean, np.sqrt(variance)))

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        fields = self._native.simulate(places.to_core(), count, seed, include_noise)
        fields = self._data.shaped(self._transform.inverse(fields))
        return exact_values(fields, self._data, places) if self._exact else fields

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
