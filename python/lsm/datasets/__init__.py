"""Small public data sets, each as a new DataFrame."""

from __future__ import annotations

from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["colorado", "jura", "meuse", "meuse_grid", "ozone", "swiss_rainfall"]


def _read(name: str) -> pd.DataFrame:
    import pandas as pd

    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def swiss_rainfall() -> pd.DataFrame:
    """Rainfall in tenths of a millimetre at 467 Swiss gauges on 8 May 1986; `x` and `y` in km.

    `observed` marks the 100 gauges that entrants were given. From the Spatial Interpolation
    Comparison 97 (Dubois), by way of the R package gstat.

    Returns
    -------
    DataFrame
        A row for each gauge.

    Examples
    --------
    >>> import lsm
    >>> list(lsm.datasets.swiss_rainfall().columns)
    ['x', 'y', 'rainfall', 'observed']
    """
    return _read("swiss_rainfall")


def meuse() -> pd.DataFrame:
    """Heavy metals in 155 soil samples from the Meuse flood plain; `x` and `y` in metres, EPSG:28992.

    From Rikken and Van Rijn, and Burrough and McDonnell (1998), by way of the R package sp.

    Returns
    -------
    DataFrame
        A row for each sample.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.meuse()[["x", "y", "zinc"]].head(2)
            x       y  zinc
    0  181072  333611  1022
    1  181025  333558  1141
    """
    return _read("meuse")


def meuse_grid() -> pd.DataFrame:
    """The 3,103 places at which to predict `meuse`, with their distance to the river. Same source.

    Returns
    -------
    DataFrame
        A row for each place.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.meuse_grid()[["x", "y", "dist"]].head(2)
            x       y  dist
    0  181180  333740   0.0
    1  181140  333700   0.0
    """
    return _read("meuse_grid")


def jura() -> pd.DataFrame:
    """Seven metals at 359 sites in the Swiss Jura; `x` and `y` in km. `test` marks the hold-out rows.

    From Atteia, Dubois and Webster, and Goovaerts (1997), by way of the R package gstat.

    Returns
    -------
    DataFrame
        A row for each site.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.jura()[["x", "y", "Cd", "test"]].head(2)
           x      y     Cd  test
    0  2.386  3.077  1.740     0
    1  2.544  1.972  1.335     0
    """
    return _read("jura")


def colorado() -> pd.DataFrame:
    """The mean daily minimum temperature of spring, in °C, and elevation at 376 stations.

    They are in and around Colorado, and many temperatures are missing.
    From NCAR, by way of the R package fields.

    Returns
    -------
    DataFrame
        A row for each station.

    Examples
    --------
    >>> import lsm
    >>> list(lsm.datasets.colorado().columns)
    ['lon', 'lat', 'elevation', 'temperature']
    """
    return _read("colorado")


def ozone() -> pd.DataFrame:
    """Ozone on 89 days of 1987 at 153 stations in the US Midwest, a column to a day, with missing values.

    From the US EPA, by way of the R package fields.

    Returns
    -------
    DataFrame
        A row for each station.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.ozone().shape
    (153, 91)
    """
    return _read("ozone")
