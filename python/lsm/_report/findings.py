"""What the checks found, in plain words."""

from __future__ import annotations

import numpy as np

from lsm._estimators.view import FitView
from lsm._models.box_cox import serving_shift, strong_skewness
from lsm._report import figures
from lsm._report.accuracy import Checks, Comparison, Performance, column_name, shown_columns
from lsm._report.page import Markup, bullets, number, percent, picture, table, tag
from lsm._report.surface import Surface


def highlights(fit: FitView, surface: Surface, checks: Checks) -> list[Markup]:
    data, points = fit.data, []
    for column in shown_columns(data):
        low, high = np.nanquantile(surface.mean[:, column], [0.05, 0.95])
        points.append(
            f"Over nine tenths of the map, {column_name(data, column)} is predicted to lie between "
            f"{number(low)} and {number(high)}."
        )
    if len(checks.comparisons) > 1:
        for text, each in zip(points.copy(), checks.comparisons, strict=True):
            points[points.index(text)] = " ".join(
                [text, _error(each), _calibration(each.ours), _against_stationary(each)]
            )
    elif checks.comparisons:
        only = checks.comparisons[0]
        points += filter(None, [_error(only), _calibration(only.ours), _against_stationary(only)])
    else:
        points.append(checks.scheme)
    points += filter(None, (_overshoot(fit, surface, column) for column in shown_columns(data)))
    return [bullets(points), *_advice(fit, surface)]


def _overshoot(fit: FitView, surface: Surface, column: int) -> str:
    values, mean = fit.data.values[:, column], surface.mean[:, column]
    low, high = np.nanmin(values), np.nanmax(values)
    farthest = max(np.nanmin(mean), np.nanmax(mean), key=lambda end: abs(end - (low + high) / 2))
    if low == high or abs(farthest - (low + high) / 2) < 0.75 * (high - low):
        return ""
    return (
        f"In places {column_name(fit.data, column)} is predicted to reach {number(farthest)}, though the "
        f"measurements run from {number(low)} to {number(high)}. That is extrapolation: treat it with care."
    )


def _error(comparison: Comparison) -> str:
    error = comparison.ours.scores.rmse
    text = (
        f"Measurements hidden from the fit were predicted with a typical error of {number(error)}, against "
        f"{number(comparison.spread)} for guessing the average everywhere."
    )
    if error > 0.95 * comparison.spread > 0:
        text += " So the map says little more than the average does."
    return text


def _calibration(ours: Performance) -> str:
    coverage = ours.scores.coverage
    held = f"{percent(coverage)} of the hidden measurements fell in their {percent(0.95)} prediction interval"
    tolerance = max(0.02, 2 * np.sqrt(0.95 * 0.05 / len(np.unique(ours.rows))))
    if coverage < 0.95 - tolerance:
        return f"The stated uncertainty is too small: only {held}."
    if coverage > 0.95 + tolerance:
        return f"The stated uncertainty is on the cautious side: {held}."
    return f"The stated uncertainty holds up: {held}."


def _against_stationary(comparison: Comparison) -> str:
    if comparison.stationary is None:
        return ""
    share, is_clear = comparison.advantage()
    size = percent(abs(share)) if abs(share) >= 0.005 else f"under {percent(0.01)}"
    difference = f"its overall score is {size} {'better' if share > 0 else 'worse'}"
    baseline = "stationary kriging, the usual method"
    if not is_clear:
        return f"It does about as well as {baseline}: {difference}, which could be chance."
    return f"It beats {baseline}: {difference}." if share > 0 else f"It loses to {baseline}: {difference}."


def _advice(fit: FitView, surface: Surface) -> list[Markup]:
    data = fit.data
    values = data.values[~np.isnan(data.values)]
    could_transform = fit.estimator.get_params(deep=False).get("transform", False) is None
    if not could_transform or fit.name in ("BayesianKriging", "Cokriging") or values.min() < 0:
        return []
    skewness, goes_negative = strong_skewness(values), np.nanmin(surface.mean) < 0
    if skewness is None and not goes_negative:
        return []
    reasons = []
    if skewness is not None:
        reasons.append(
            f"The data are skewed: most values are low, and a few are very high (skewness {skewness:.1f})."
        )
    if goes_negative:
        reasons.append("The map falls below zero in places, though no measurement does.")
    shift = serving_shift(values)
    flags, keywords = (f" --shift {shift}", f"shift={shift}") if shift else ("", "")
    return [
        tag(
            "p",
            " ".join(reasons),
            " A transform usually suits such data better, and keeps predictions from going negative. Try ",
            tag("code", f"--transform box-cox{flags}"),
            " or, for a small survey, ",
            tag("code", f"--method bayesian{flags}"),
            ". In Python these are ",
            tag("code", f"transform=lsm.BoxCox({keywords})"),
            " and ",
            tag("code", "lsm.BayesianKriging"),
            ".",
            class_="advice",
        )
    ]


def accuracy_section(checks: Checks) -> list[Markup]:
    if not checks.comparisons:
        return [tag("p", checks.scheme)]
    text = f"This check is called cross-validation. {checks.scheme} {checks.remark}"
    if any(each.stationary is not None for each in checks.comparisons):
        text += " Stationary kriging, which assumes one pattern for the whole area, took the same test"
        text += ", with each variable alone." if len(checks.comparisons) > 1 else "."
    content = [tag("p", text)]
    header = [
        "",
        "Typical error (RMSE)",
        "Overall score (CRPS)",
        "Bias",
        "In 95 % interval",
        "Interval’s width",
    ]
    for each in checks.comparisons:
        methods = {"This map": each.ours, "Stationary kriging": each.stationary}
        rows = [[name, *_figures(found)] for name, found in methods.items() if found is not None]
        content += [
            *([tag("h3", each.name)] if len(checks.comparisons) > 1 else []),
            table(header, [*rows, ["The average everywhere", number(each.spread), "", "", "", ""]]),
            picture(
                figures.validation(each),
                f"Predicted against measured {each.name}, and the calibration plot",
                "Left: the nearer the dots are to the line, the better. Right: a curve below the line means "
                "that the prediction intervals are too narrow, and one above it that they are too wide. "
                "Within the grey band the difference could be chance.",
            ),
        ]
    meaning = (
        "Smaller errors and scores are better. The overall score rewards predictions that are both close and "
        "honest about their uncertainty. A positive bias means that predictions are too high on average. The "
        "check speaks for places among the measurements; far from them, errors are larger."
    )
    return [*content, tag("p", meaning)]


def _figures(performance: Performance) -> list[str]:
    found = performance.scores
    return [
        *map(number, (found.rmse, found.crps, found.bias)),
        percent(found.coverage),
        number(found.interval_length),
    ]
