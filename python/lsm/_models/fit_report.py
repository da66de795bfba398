"""What a model remembers of the fit that gave it."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class FitReport:
    """How a fit to a variogram went. Costs are `½ Σ w (γ − γ̂)²`, with weights that sum to one.

    Attributes
    ----------
    cost, unpruned_cost
        The cost of the model, and the cost before any structure was dropped.
    history
        The cost by iteration, from the best start. It rises only where structures were dropped or the
        nugget was raised.
    converged, reason
        Whether the search ended by itself, and why it stopped.
    dropped
        The families of the structures that were pruned.
    on_bounds
        The parameters that ended on a bound, other than variances at their lowest.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> lsm.variogram(soil[["x", "y"]], soil["zinc"]).fit().fit_report.converged
    True
    """

    cost: float
    unpruned_cost: float
    history: tuple[float, ...] = field(repr=False)
    converged: bool
    reason: str
    dropped: tuple[str, ...]
    on_bounds: tuple[str, ...]
