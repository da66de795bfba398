"""The models fitted at the anchors, and the field that they smooth into."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lsm._core import defaults, kernel_variogram as core
from lsm._models.families import model_from_core
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._runtime.checks import positive_number
from lsm._runtime.errors import check_choice
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AnchorFits:
    """A stationary model for each anchor.

    Attributes
    ----------
    anchors : array (anchors, dimension)
        Their places.
    bandwidth : float
        That of the local variograms.
    models : tuple
        Each anchor's model, or None where too few cells have a weight.
    cost : array (anchors,)
        The weighted sum of squares between the model and the local variogram; NaN with no model.
    converged : array (anchors,) of bool
        The other anchors are left out of the field.
    on_bounds : tuple of str
        For each anchor, the parameters that ended on a bound, as in `"scale high, nugget low"`.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> local = lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
    >>> local.fit().table[["x", "y", "converged"]]
               x          y  converged
    0  179301.25  330688.25       True
    1  180693.75  330688.25       True
    2  179301.25  332636.75       True
    3  180693.75  332636.75       True
    """

    anchors: Floats
    models: tuple[Model | None, ...]
    cost: Floats
    converged: NDArray[np.bool_]
    on_bounds: tuple[str, ...]
    bandwidth: float
    _coordinate_names: tuple[str, ...]
    _native: core.AnchorFits

    @classmethod
    def _from_core(
        cls, native: core.AnchorFits, anchors: Floats, bandwidth: float, coordinate_names: tuple[str, ...]
    ) -> AnchorFits:
        return cls(
            anchors=anchors,
            models=tuple(model and model_from_core(model) for model in native.models),
            cost=np.array(native.cost),
            converged=np.array(native.converged),
            on_bounds=tuple(native.on_bounds),
            bandwidth=bandwidth,
            _coordinate_names=coordinate_names,
            _native=native,
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each anchor: its place, parameters, `cost`, `converged` and `on_bounds`.

        The parameters of a second structure end in `_2`, and so on.
        """
        import pandas as pd

        places = pd.DataFrame(self.anchors, columns=list(self._coordinate_names))
        return pd.concat([places, pd.DataFrame(dict(self._to_core().table()))], axis=1)

    def smooth(
        self, smoothing: float | str | None = None, *, average: str = defaults.AVERAGE
    ) -> ParameterField:
        """Average the converged fits into a field, with the weights `exp(−distance² / 2 smoothing²)`.

        Parameters
        ----------
        smoothing
            A length, by default the bandwidth, or `"anchors"` for `smoothing_from_anchors()`.
        average
            As in `ParameterField.from_anchors`. Before logarithms are averaged, if any nugget is zero, each
            is raised to half the anchors' mean share of their variance.

        Returns
        -------
        ParameterField
            The field, which `Lsm(method=field)` kriges with.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> local = lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
        >>> local.fit().smooth(500)
        <ParameterField of Exponential in 2-D>
        """
        if isinstance(smoothing, str):
            check_choice("smoothing, unless it is a length,", smoothing, ["anchors"])
            smoothing = self.smoothing_from_anchors()
        check_choice("average", average, ["log", "matrix"])
        width = self.bandwidth if smoothing is None else positive_number("smoothing", smoothing)
        return ParameterField(self._to_core().smooth(width, average))

    def smoothing_from_anchors(self) -> float:
        """The smoothing that best predicts each anchor's standard deviation from those of the others.

        Returns
        -------
        float
            A length from 0.1 to 10 bandwidths.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> local = lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
        >>> fits = local.fit()
        >>> field = fits.smooth(fits.smoothing_from_anchors())
        """
        with running():
            return self._to_core().smoothing_from_anchors()

    def _to_core(self) -> core.AnchorFits:
        """A user may have replaced some models, or marked some anchors as not converged."""
        return self._native.edited(
            [None if model is None else model._to_core() for model in self.models], self.converged.tolist()
        )

    def __repr__(self) -> str:
        counts = f"{self.converged.sum()} converged, {sum(map(bool, self.on_bounds))} on a bound"
        return f"<AnchorFits: {len(self.anchors)} anchors, {counts}>"
