"""The report's sections on what `AutoKriging` averages, and on which covariates mattered to it."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import PercentFormatter

from lsm._estimators.auto import AutoKriging
from lsm._estimators.view import FitView
from lsm._report import figures
from lsm._report.page import Markup, gallery, number, percent, picture, sentences, table, tag

# The first of these that is part of a member's name describes it.
_MEMBERS = {
    "forest of errors": "Kriging, corrected by a quantile regression forest of its errors.",
    "forest": "A quantile regression forest: many decision trees, on the place and any covariates.",
    "average of the rates": "Kriging and forests of each count over its exposure or trials.",
    "average with substitutes": "Kriging and forests, with a likely value in place of each censored one.",
    "censored": "Kriging that takes each censored value as lying beyond its limit.",
    "poisson": "Kriging of the rate that lies behind the counts.",
    "binomial": "Kriging of the rate that lies behind the counts.",
    "logarithm": "Non-stationary kriging of the logarithms (lognormal kriging).",
    "field of": "Non-stationary kriging of transformed values.",
    "field": "Non-stationary kriging.",
}
_MOST_BARS, _MOST_NAMED = 15, 3
# A smaller growth of the score is within what shuffling a useless covariate gives.
_NEGLIGIBLE = 0.02


def member_section(fit: FitView) -> list[Markup]:
    if not isinstance(fit.estimator, AutoKriging):
        return []
    members, limits = fit.estimator.members_, _limits(*fit.estimator.limits_)
    if members["crps"].isna().all():
        reason = dict(fit.description).get("Members", "")
        text = "Automatic kriging usually averages several methods. Here it had no way to compare them"
        return [sentences(f"{text}, so it uses {reason}." if reason else f"{text}.", limits)]
    rows = [
        [_named(name), percent(weight), "" if np.isnan(crps) else number(crps)]
        for name, weight, crps in members[["member", "weight", "crps"]].itertuples(index=False)
    ]
    text = (
        "The map is a weighted average of several methods (an ensemble, and its members). The weights are "
        "those that best predicted hidden measurements. A smaller score is better. These scores come from "
        "the fit’s own check, so compare them with each other, not with those further down."
    )
    header = ["Member", "Weight", "Score alone (CRPS)"]
    return [sentences(text), table(header, rows), sentences(limits)]


def _named(name: str) -> Markup:
    meaning = next((text for words, text in _MEMBERS.items() if words in name.lower()), "")
    return tag("span", f"{name[:1].upper()}{name[1:]} ", tag("small", meaning))


def _limits(low: float | None, high: float | None) -> str:
    ends = [f"{side} {end:,.10g}" for side, end in (("below", low), ("above", high)) if end is not None]
    if not ends:
        return "The values were taken to have no lower or upper limit."
    return f"The values were taken never to lie {' or '.join(ends)}, so no prediction or interval does."


def covariate_importance(fit: FitView) -> dict[str, float]:
    """The largest first. It is empty for a fit that does not tell."""
    if not isinstance(fit.estimator, AutoKriging) or not fit.data.columns.trend_names:
        return {}
    return {str(name): share for name, share in fit.estimator.covariate_importance().dropna().items()}


def leading_covariates(importance: dict[str, float]) -> str:
    names = [name for name, share in importance.items() if share >= _NEGLIGIBLE][:_MOST_NAMED]
    if not names:
        return "No single covariate adds much to the predictions." * bool(importance)
    return f"The covariate that matters most is {', then '.join(names)}."


def covariate_section(importance: dict[str, float]) -> list[Markup]:
    if not importance:
        return []
    names = list(importance)[:_MOST_BARS]
    shares = np.array([importance[name] for name in names])
    colors = np.where(shares >= _NEGLIGIBLE, figures.OURS, figures.SOFT)
    ax = figures.bars(names, shares, "worsening of the score (CRPS) when shuffled", colors)
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlim(right=max(ax.get_xlim()[1], 5 * _NEGLIGIBLE))
    ax.axvline(0, color=figures.SOFT, linewidth=0.8)
    text = sentences(
        "Each covariate in turn was shuffled among the places, and hidden measurements were predicted again "
        "(permutation importance). The more the predictions suffer, the more the map relies on that "
        f"covariate. A grey bar, below {percent(_NEGLIGIBLE)}, means little or nothing. Covariates that say "
        "the same thing share their importance, and importance does not show a cause.",
        f"The first {len(names)} of {len(importance)} are shown." * (len(names) < len(importance)),
    )
    listing = ", ".join(f"{name} {percent(max(importance[name], 0))}" for name in names)
    return [text, gallery([picture(ax, f"The importance of the covariates: {listing}")])]
