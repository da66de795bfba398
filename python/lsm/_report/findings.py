"""What the checks found, in plain words."""

from __future__ import annotations

import numpy as np

from lsm._estimators.view import FitView
from lsm._models.box_cox import strong_skewness
from lsm._report import figures, quantity
from lsm._report.accuracy import Checks, Comparison, Performance
from lsm._report.members import leading_covariates
from lsm._report.page import Markup, bullets, gallery, number, percent, picture, sentences, table, tag
from lsm._report.surface import Surface
from lsm._runtime.typing import Floats


def highlights(fit: FitView, surface: Surface, checks: Checks, importance: dict[str, float]) -> list[Markup]:
    data, points = fit.data, []
    means = {
        column: surface.mean[:, list(surface.layers(data, column))] for column in quantity.shown_columns(data)
    }
    for column, mean in means.items():
        low, high = np.nanquantile(mean, [0.05, 0.95])
        where = "Over nine tenths of the map" if surface.axes else "At nine tenths of the places shown"
        points.append(
            f"{where}{', at the times shown' * (mean.shape[1] > 1)}, {quantity.mapped_name(data, column)} is "
            f"predicted to lie between {number(low)} and {number(high)}."
        )
    found = [
        [_error(each), _calibration(each), _against_stationary(fit, each), _gaps(each)]
        for each in checks.comparisons
    ]
    if len(found) > 1:
        points = [" ".join(filter(None, [text, *own])) for text, own in zip(points, found, strict=True)]
    else:
        points += found[0] if found else [checks.remark]
    points += [
        leading_covariates(importance),
        *(_overshoot(fit, mean, column) for column, mean in means.items()),
    ]
    return [bullets(filter(None, points)), *_advice(fit, surface)]


def _overshoot(fit: FitView, mean: Floats, column: int) -> str:
    values = quantity.rates(fit.data)[:, column]
    low, high = np.nanmin(values), np.nanmax(values)
    mean = np.clip(mean, *quantity.censored_ends(fit.data))
    farthest = max(np.nanmin(mean), np.nanmax(mean), key=lambda end: abs(end - (low + high) / 2))
    if low == high or abs(farthest - (low + high) / 2) < 0.75 * (high - low):
        return ""
    return (
        f"In places {quantity.mapped_name(fit.data, column)} is predicted to reach {number(farthest)}, "
        f"though the measurements run from {number(low)} to {number(high)}. That is extrapolation: treat it "
        "with care."
    )


def _error(comparison: Comparison) -> str:
    error, is_sized = comparison.ours.scores.rmse, quantity.size_name(comparison.ours.held) is not None
    text = (
        f"{'Counts' if is_sized else 'Measurements'} hidden from the fit were predicted with a typical error "
        f"(RMSE) of {number(error)}, against {number(comparison.spread)} for guessing the average"
        f"{' rate' * is_sized} everywhere."
    )
    if error > 0.95 * comparison.spread > 0:
        text += " So the map says little more than the average does."
    return text


def _calibration(comparison: Comparison) -> str:
    coverage = comparison.ours.scores.coverage
    held = f"{percent(coverage)} of the hidden measurements fell in their {percent(0.95)} prediction interval"
    tolerance = max(0.02, 2 * comparison.ours.coverage_error)
    if coverage < 0.95 - tolerance:
        return f"The stated uncertainty is too small: only {held}."
    if coverage <= 0.95 + tolerance:
        return f"The stated uncertainty holds up: {held}."
    if comparison.has_ties:
        return f"The stated uncertainty is large enough: {held}. With so many equal values, more is expected."
    return f"The stated uncertainty is on the cautious side: {held}."


def _gaps(comparison: Comparison) -> str:
    if not comparison.unpredicted:
        return ""
    return (
        f"{comparison.unpredicted:,} of the hidden measurements had too few others in their search "
        "neighbourhood to be predicted, and these figures leave them out."
    )


def _against_stationary(fit: FitView, comparison: Comparison) -> str:
    if comparison.stationary is None:
        return ""
    share, is_clear = comparison.advantage()
    size = percent(abs(share)) if abs(share) >= 0.005 else f"under {percent(0.01)}"
    difference = f"its overall score (CRPS) is {size} {'better' if share > 0 else 'worse'}"
    baseline = f"stationary kriging{' with no transform' * fit.is_transformed}, the usual method"
    if not is_clear:
        return f"It does about as well as {baseline}: {difference}, which could be chance."
    return f"It beats {baseline}: {difference}." if share > 0 else f"It loses to {baseline}: {difference}."


def _advice(fit: FitView, surface: Surface) -> list[Markup]:
    values = fit.data.values
    is_transformed = fit.name == "BayesianKriging" or any(quantity.settings_named(fit, "transform"))
    is_provided_for = is_transformed or quantity.is_automatic(fit) or quantity.is_of_counts(fit)
    if is_provided_for or values.shape[1] > 1 or values.min() < 0:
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
    return [
        tag(
            "p",
            " ".join(reasons),
            " Automatic kriging usually suits such data better, and keeps predictions from going negative. "
            "Try ",
            tag("code", "--method auto"),
            " or, in Python, ",
            tag("code", "lsm.AutoKriging()"),
            ".",
            class_="advice",
        )
    ]


def accuracy_section(fit: FitView, checks: Checks) -> list[Markup]:
    if not checks.comparisons:
        return [tag("p", checks.remark)]
    data, text = fit.data, f"This check is called cross-validation. {checks.splits.scheme} {checks.remark}"
    if any(each.stationary is not None for each in checks.comparisons):
        text += " Stationary kriging, which assumes one pattern for the whole area, took the same test"
        text += ", with each variable alone." if len(checks.comparisons) > 1 else "."
        if np.isnan(data.covariates).any():
            text += " For it, each empty cell was given its covariate’s median or commonest class."
    if (size := quantity.size_name(data)) is not None:
        text += f" The figures are of the counts, each predicted with its row’s value of {size}."
    if data.censoring is not None:
        text += " In the scores, a value or a prediction beyond the detection limit counts as equal to it."
    content = [tag("p", text)]
    header = [
        "",
        "Typical error (RMSE)",
        "Overall score (CRPS)",
        "Bias (mean error)",
        f"In {percent(0.95)} interval (coverage)",
        "Interval’s width",
    ]
    caption = (
        "The nearer the dots are to the line, the better."
        + " Censored values are drawn at their limits." * (data.censoring is not None)
        + " A calibration curve below the line means that the prediction intervals are too narrow, and one "
        "above it that they are too wide. Within the grey band the difference could be chance"
        + (
            ", and somewhat beyond it, since a station’s errors go together"
            * (quantity.times(data) is not None)
        )
        + "."
    )
    for each in checks.comparisons:
        methods = {"This map": each.ours, "Stationary kriging": each.stationary}
        rows = [[name, *_figures(found)] for name, found in methods.items() if found is not None]
        scatter, calibration = figures.validation(each)
        pictures = [
            picture(scatter, f"Predicted against measured {each.name}"),
            picture(calibration, f"The calibration of the prediction intervals of {each.name}"),
        ]
        content += [
            *([tag("h3", each.name)] if len(checks.comparisons) > 1 else []),
            table(header, [*rows, ["The average everywhere", number(each.spread), "", "", "", ""]]),
            gallery(pictures, caption),
        ]
    meaning = (
        "Smaller errors and scores are better. The typical error is the root of the mean squared error. The "
        "overall score, the continuous ranked probability score, rewards predictions that are both close and "
        "honest about their uncertainty. A positive bias means that predictions are too high on average."
    )
    return [*content, sentences(meaning, checks.splits.scope)]


def _figures(performance: Performance) -> list[str]:
    found = performance.scores
    return [
        *map(number, (found.rmse, found.crps, found.bias)),
        percent(found.coverage),
        number(found.interval_length),
    ]
