"""Sample variograms and variogram maps, as results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsm._core import defaults
from lsm._models.coregionalization import Coregionalization
from lsm._models.model import Model
from lsm._models.units import with_units
from lsm._runtime.errors import LsmError
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats, Indices
from lsm._variograms.fitting import LagClasses, fit_variogram

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Variogram:
    distance: Floats
    gamma: Floats
    pairs: Indices
    variance: float | Floats
    dimension: int
    geometry: str
    names: tuple[Any, ...] | None
    share: float
    _default_weights: ClassVar[str] = "pairs/distance"

    @property
    def sampled(self) -> bool:
        """Whether there were more pairs than `max_pairs`, so that only `share` of them were used."""
        return self.share < 1

    def fit(
        self,
        model: Model | None = None,
        *,
        weights: str | None = None,
        prune: float = defaults.PRUNE,
        keep: Any = (),
        algorithm: str = "goulard-voltz",
        effort: int = defaults.EFFORT,
        max_iterations: int = defaults.MAX_ITERATIONS,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> Model | Coregionalization:
        """Fit what `model` leaves open, by weighted least squares.

        Parameters
        ----------
        model
            By default a nugget, and as few of the Gaussian, cubic, exponential and spherical structures
            as fit well. With several variables its sills must be left out: each becomes a matrix.
        weights
            `"pairs/distance"`, `"pairs/distance^2"`, `"pairs"`, or `"cressie"` for pairs over the model's
            γ². By default the first, but the second for a map, whose cells are mostly long, noisy lags.
        prune
            Of two or more structures, drop those that explain less than this share of the variance. For
            the nugget it is the share of the shortest lag.
        keep
            Terms never to drop: classes such as `lsm.Nugget`, or positions in `model.structures`.
        algorithm
            For several variables: `"goulard-voltz"` or `"cholesky"`.
        effort
            Starts to try for each scale, angle and shape. With 0 there is only the first.
        max_iterations
            The most steps from one start.
        n_jobs, progress
            The number of threads and the progress bar, as in `Kriging`.

        Returns
        -------
        Model or Coregionalization
            The second for several variables. Its `fit_report` says how the fit went.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> model = lsm.variogram(soil[["x", "y"]], soil["zinc"]).fit(lsm.Spherical() + lsm.Nugget())
        >>> round(model.practical_range, -2)
        900.0
        """
        with running(n_jobs, progress):
            fitted = fit_variogram(
                self._classes(),
                model,
                weights=self._default_weights if weights is None else weights,
                prune=prune,
                keep=keep,
                algorithm=algorithm,
                effort=effort,
                max_iterations=max_iterations,
            )
        # By default the lags reach a third of the data's diagonal.
        return with_units(fitted, self.geometry, 3 * float(np.nanmax(self.distance)))

    def _classes(self) -> LagClasses:
        raise NotImplementedError

    def _select(self, kept: NDArray[np.bool_], lags: Floats | None, group: Indices) -> LagClasses:
        return LagClasses(
            distance=self.distance[kept],
            lags=None if lags is None else lags[kept],
            gamma=self.gamma[kept],
            pairs=self.pairs[kept],
            group=group[kept],
            variance=self.variance,
            dimension=self.dimension,
            geometry=self.geometry,
            names=self.names,
        )

    def _describe(self, layout: str) -> str:
        variables = "" if self.names is None else f", {len(self.names)} variables"
        sampled = f", from a sample of {100 * self.share:.3g} % of the pairs" if self.sampled else ""
        return f"<{type(self).__name__}: {layout}{variables}{sampled}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleVariogram(_Variogram):
    """An empirical variogram: an entry for each lag class that holds a pair, by direction, then distance.

    Attributes
    ----------
    distance : array (classes,)
        The pairs' mean distance.
    gamma, pairs : array (classes,), or (classes, k, k) for k variables
        The variogram and its count of pairs. Where two variables have no pair, `gamma` is NaN.
    directions : array (directions, dimension), or None
        Unit vectors, east and north on the sphere. None if all directions are pooled.
    by_azimuth : bool
        Whether they were given as `Azimuth`, by which plots then name them.
    direction : array (classes,)
        Each class's row of `directions`.
    lags : array (classes, dimension), or None
        Each class's distance along its direction.
    variance : float, or array (k, k)
        The data's variance, after any trend is removed.
    cutoff : float
        The longest distance looked at.
    dimension, geometry
        The number of coordinates, and `"plane"` or `"sphere"`.
    names : tuple, or None
        The names of the k variables.
    share : float
        The share of the pairs that was used. See also `sampled`.

    Examples
    --------
    >>> import lsm
    >>> lsm.variogram([[0], [1], [2]], [1, 2, 4], cutoff=2, n_lags=2).table
       distance  gamma  pairs
    0       1.0   1.25      2
    1       2.0   4.50      1
    """

    directions: Floats | None
    direction: Indices
    lags: Floats | None
    cutoff: float
    by_azimuth: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """A row for each class, and for each two variables."""
        import pandas as pd

        columns: dict[str, Any] = {} if self.directions is None else {"direction": self.direction}
        columns["distance"] = self.distance
        if self.names is None:
            return pd.DataFrame({**columns, "gamma": self.gamma, "pairs": self.pairs})
        parts = [
            pd.DataFrame(
                {
                    "first": [self.names[a]] * len(self.distance),
                    "second": [self.names[b]] * len(self.distance),
                }
                | {**columns, "gamma": self.gamma[:, a, b], "pairs": self.pairs[:, a, b]}
            )
            for a, b in zip(*np.triu_indices(len(self.names)), strict=True)
        ]
        return pd.concat(parts).query("pairs > 0").reset_index(drop=True)

    def drop(self, classes: ArrayLike) -> SampleVariogram:
        """The variogram without some of its lag classes, such as one that is not to count in a fit.

        Parameters
        ----------
        classes
            Their positions in `distance`, or a mask that is true for them.

        Returns
        -------
        SampleVariogram
            The other classes.

        Examples
        --------
        >>> import lsm
        >>> sample = lsm.variogram([[0], [1], [2]], [1, 2, 4], cutoff=2, n_lags=2)
        >>> sample.drop(sample.pairs < 2).distance
        array([1.])
        """
        count = len(self.distance)
        kept = np.ones(count, bool)
        try:
            chosen = np.atleast_1d(classes)
            if chosen.ndim > 1:
                raise IndexError
            kept[chosen if chosen.size else []] = False
        except (IndexError, TypeError, ValueError):
            raise LsmError(
                f"classes must be positions below {count}, or a mask of that length, not {classes!r:.60}"
            ) from None
        if not kept.any():
            raise LsmError(f"classes names all {count} classes; keep at least one")
        arrays = ("distance", "gamma", "pairs", "direction", *(() if self.lags is None else ("lags",)))
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})

    def _classes(self) -> LagClasses:
        return self._select(np.ones(len(self.distance), bool), self.lags, self.direction)

    def __repr__(self) -> str:
        directions = "" if self.directions is None else f" along {len(self.directions)} directions"
        return self._describe(f"{len(self.distance)} classes up to {self.cutoff:.6g}{directions}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VariogramMap(_Variogram):
    """A variogram on a grid of lag vectors, symmetric about its centre.

    Cells are laid out as in an image, `gamma[y, x]` or `gamma[z, y, x]`. Those with no pair hold NaN.

    Attributes
    ----------
    axes : tuple of arrays
        The centres of the cells along x, y and z, or east and north on the sphere.
    gamma, pairs : array (*cells), or (*cells, k, k) for k variables
        The variogram and its count of pairs.
    lags : array (*cells, dimension)
        The pairs' mean lag.
    distance : array (*cells)
        The pairs' mean distance.
    variance, dimension, geometry, names, share
        As in `SampleVariogram`.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> lsm.variogram_map(soil[["x", "y"]], soil["zinc"], cutoff=600, n_lags=2).axes[0]
    array([-600., -300.,    0.,  300.,  600.])
    """

    axes: tuple[Floats, ...]
    lags: Floats
    _default_weights: ClassVar[str] = "pairs/distance^2"

    def _classes(self) -> LagClasses:
        shape, count = self.distance.shape, self.distance.size
        # The other half repeats this one, and the centre cell has no direction.
        half = np.arange(count) > count // 2
        kept = half & self.pairs.reshape(count, -1).any(axis=1)
        return self._select(kept.reshape(shape), self.lags, np.zeros(shape, np.int64))

    def __repr__(self) -> str:
        return self._describe(" × ".join(str(len(axis)) for axis in self.axes) + " cells")
