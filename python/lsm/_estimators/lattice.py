"""Multi-resolution lattice kriging."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import defaults, estimators as core, lattice
from lsm._core.model import cartesian
from lsm._estimators.base import Estimator, Self
from lsm._estimators.fitted import Weighted
from lsm._estimators.lattice_settings import (
    PERIODIC,
    PLANE_SHAPES,
    CenterWeight,
    LevelWeights,
    native_settings,
    relative_variances,
)
from lsm._estimators.native import OneTransformEstimator
from lsm._estimators.summary import Lines
from lsm._estimators.weights import sparse_rows
from lsm._inputs.data import Data, read_data
from lsm._models.box_cox import ValueTransform
from lsm._models.parameters import Free
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import ColumnChoice, Floats, Table

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, kw_only=True)
class Level:
    """One level of a fitted lattice.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.LatticeKriging(levels=2).fit(soil[["x", "y"]], soil["zinc"])
    >>> fit.levels_[0].spacing / fit.levels_[1].spacing
    2.0
    """

    #: Nodes by coordinates, with the first axis running fastest.
    nodes: Floats
    #: The nodes along each axis; on the sphere, just their number.
    shape: tuple[int, ...]
    #: Along the first axis; on the sphere, the typical one in kilometres.
    spacing: float
    #: One for each node.
    center_weights: Floats
    #: The level's share of the sill at each node.
    weights: Floats


class LatticeKriging(OneTransformEstimator):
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
        `2 ** (-2 * nu * level)`. By default `nu` is 1, and `Free()` fits it. Weights that vary
        over space are given as `center_weight` is: by node, or by a function `f(nodes, level)`.
    noise_ratio
        The nugget over the sill. `None` or `Free(...)` fits it by maximum likelihood, and `"gcv"` by
        generalised cross-validation.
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
        `BoxCox()` or `NormalScore()`, for skewed values. Weights, variances, coefficients and components
        are then those of the transformed values.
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

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.LatticeKriging(levels=2, nodes=8).fit(soil[["x", "y"]], soil["zinc"])
    >>> mean, std = fit.predict([[180_000, 331_000]], return_std=True)
    """

    def __init__(
        self,
        levels: int = defaults.LEVELS,
        nodes: int | None = None,
        *,
        center_weight: CenterWeight = None,
        level_weights: LevelWeights = None,
        nu: float | Free | None = None,
        noise_ratio: float | Free | str | None = None,
        normalize: bool = defaults.NORMALIZE,
        domain: Sequence[Any] | None = None,
        axis_scales: Sequence[float] | None = None,
        overlap: float = defaults.OVERLAP,
        buffer: int | None = None,
        trend: str | float = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        transform: ValueTransform | None = None,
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

    def fit(
        self: Self,
        X: Table,
        y: Table,
        *,
        error_variance: Table = None,
        weights: Table = None,
        below_limit: Table = None,
        above_limit: Table = None,
    ) -> Self:
        """Fit to values at places. If the fit fails or is stopped, nothing changes.

        Parameters
        ----------
        X
            As in `Kriging.fit`.
        y
            A value for each place. The columns of a 2-D `y` are replicates, which share the covariance and
            have a trend each.
        error_variance, weights
            Each row's noise has the variance `nugget_ + error_variance`, or else `nugget_ / weights`.
        below_limit, above_limit
            Refused: a lattice takes no censored values.

        Returns
        -------
        self
            The estimator, fitted.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> weights = 1 + (soil["dist"] > 0.1)
        >>> fit = lsm.LatticeKriging(levels=2).fit(soil[["x", "y"]], soil["zinc"], weights=weights)
        """
        limits = {"below_limit": below_limit, "above_limit": above_limit}
        if weights is None:
            return Estimator.fit(self, X, y, error_variance=error_variance, **limits)
        if error_variance is not None:
            raise LsmError("error_variance and weights both say how noisy each row is; give one of them")
        with self._running():
            self._model = self._fit_model(
                Weighted(**vars(self._read(X, y, relative_variances(weights, y), **limits)))
            )
        return self

    def predict_components(self, X: Table) -> Floats:
        """The prediction, split into the trend and each level.

        Parameters
        ----------
        X
            The targets, as in `predict`.

        Returns
        -------
        array of shape (places, 1 + levels)
            The trend, then the levels from the coarsest.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.LatticeKriging(levels=2).fit(soil[["x", "y"]], soil["zinc"])
        >>> fit.predict_components([[180_000, 331_000]]).shape
        (1, 3)
        """
        return self._at_places(
            lambda places: self._data.shaped(self._lattice.components(places.to_core())), X
        )

    def covariance(self, X: Table, others: Table = None) -> Floats:
        """The surface's implied covariance, before any data.

        Parameters
        ----------
        X, others
            Tables of places, which need no covariates. `others` is `X` by default.

        Returns
        -------
        array of shape (X's places, others' places)
            The covariances.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.LatticeKriging(levels=2).fit(soil[["x", "y"]], soil["zinc"])
        >>> fit.covariance(soil[["x", "y"]], [[180_000, 331_000]]).shape
        (155, 1)
        """
        data = self._fitted()
        first = data.columns.read_coordinates(X)
        second = first if others is None else data.columns.read_coordinates(others, "others")
        with self._running():
            table = self._lattice.covariance(data.geometry, np.nan_to_num(first), np.nan_to_num(second))
        table[np.isnan(first).any(axis=1)] = table[:, np.isnan(second).any(axis=1)] = np.nan
        return table

    def basis(self, X: Table) -> csr_array:
        """The basis functions, normalised and weighted as in the fit.

        Parameters
        ----------
        X
            A table of places, which need no covariates.

        Returns
        -------
        scipy.sparse.csr_array of shape (places, nodes)
            The nodes are those of `levels_`, level after level. Its product with `basis_coefficients_` is the
            prediction less the trend. A place with a missing coordinate has an empty row.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.LatticeKriging(levels=2).fit(soil[["x", "y"]], soil["zinc"])
        >>> (fit.basis(soil[["x", "y"]]) @ fit.basis_coefficients_).shape
        (155,)
        """
        places = self._fitted().columns.read_coordinates(X)
        known = np.flatnonzero(~np.isnan(places).any(axis=1))
        with self._running():
            return sparse_rows(self._lattice.basis(self._data.geometry, places[known]), known, len(places))

    @property
    def basis_coefficients_(self) -> Floats:
        """The coefficient of each function of `basis`; with a 2-D `y`, a row of them."""
        with self._running():
            return self._fitted().shaped(self._lattice.basis_coefficients())

    @property
    def levels_(self) -> list[Level]:
        """Each level's `nodes`, `shape`, `spacing`, `center_weights` and `weights`, from the coarsest."""
        self._fitted()
        with self._running():
            levels = self._lattice.levels()
        return [
            Level(
                nodes=each.nodes,
                shape=tuple(each.shape),
                spacing=each.spacing,
                center_weights=each.center_weights,
                weights=each.weights,
            )
            for each in levels
        ]

    @property
    def center_weight_(self) -> float | list[Floats]:
        """One number if all nodes share it, or else an array for each level."""
        weights = [level.center_weights for level in self.levels_]
        return weights if np.ptp(np.concatenate(weights)) else float(weights[0][0])

    @property
    def sill_(self) -> float:
        """σ², the variance of the surface."""
        return self._lattice.sill

    @property
    def nugget_(self) -> float:
        """τ², the variance of the noise."""
        return self.noise_ratio_ * self.sill_

    @property
    def noise_ratio_(self) -> float:
        """λ, the nugget over the sill."""
        return self._lattice.noise_ratio

    @property
    def level_weights_(self) -> Floats:
        """Each level's share of the variance, or its mean over the domain if it varies. They sum to one."""
        return np.array(self._lattice.level_weights)

    @property
    def nu_(self) -> float | None:
        """The smoothness that gives the levels' weights, or `None` if they were given."""
        return self._lattice.nu

    @property
    def log_likelihood_(self) -> float:
        """Profiled over the sill and the trend, and summed over replicates."""
        return self._lattice.log_likelihood

    @property
    def degrees_of_freedom_(self) -> float | Floats:
        """The trace of the matrix that takes the data to the fit; with a 2-D `y`, one for each column."""
        with self._running():
            return self._fitted().shaped(self._lattice.leverage().degrees_of_freedom)[()]

    @property
    def gcv_(self) -> float | Floats:
        """The generalised cross-validation score; with a 2-D `y`, one for each column."""
        with self._running():
            return self._fitted().shaped(self._lattice.leverage().generalized_cross_validation)[()]

    @property
    def _lattice(self) -> lattice.Lattice:
        return self._found("lattice", self._native.lattice)

    def _read(self, X: Table, y: Table, error_variance: Table, **limits: Table) -> Data:
        check_choice("geometry", self.geometry, ["auto", "plane", *PLANE_SHAPES, "sphere"])
        return read_data(
            X,
            y,
            coordinates=self.coordinates,
            covariates=self.covariates,
            geometry="plane" if self.geometry in PLANE_SHAPES else self.geometry,
            error_variance=error_variance,
            **limits,
        )

    def _to_core(self, data: Data) -> core.Estimator:
        options = self._options(self.trend, self._transform_setting)
        return core.Estimator.lattice(options, native_settings(self.get_params(deep=False), data))

    def _plain_settings(self) -> dict[str, Any]:
        table = {"center_weight": self.center_weight_} if callable(self.center_weight) else {}
        if callable(self.level_weights):
            table["level_weights"] = [level.weights for level in self.levels_]
        return super()._plain_settings() | table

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
        nearest = KDTree(nodes).query(places)[1]
        table = pd.DataFrame(
            {
                "sill": self.sill_ * level.weights[nearest],
                "spacing": level.spacing,
                "center_weight": level.center_weights[nearest],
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
            text += " on average" if np.ptp(level.weights) else ""
            lines.append((f"  level {index}", f"{text}, centre weight {' to '.join(ends)}"))
        terms = dict.fromkeys(self.coefficients_.index.get_level_values("term"))
        return [
            *lines,
            *self._describe_transform(),
            ("Variance", f"sill {self.sill_:.4g}, nugget {self.nugget_:.4g}, ratio {self.noise_ratio_:.4g}"),
            ("Trend", ", ".join(terms) or f"known mean {self.trend:.6g}"),
            ("Log-likelihood", f"{self.log_likelihood_:.2f}"),
        ]
