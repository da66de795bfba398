"""The numbers under the pointer."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps

import lsm
from lsm._report.page import number
from report_support import in_chromium, numbers_in, readouts, text_of
from support import exponential_field

MODEL = lsm.Exponential(sill=1, scale=0.3) + lsm.Nugget(0.05)
INTERVAL = "95 % prediction interval"

POINTING = """({
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  found: [0.02, 0.25, 0.4, 0.55, 0.7].flatMap(across => [0.12, 0.4, 0.75].map(down =>
    point(all('img')[0], across, down, page.documentElement.clientWidth < 500 ? 'touch' : 'mouse'))),
  onErrors: point(all('img')[1], 0.4, 0.4, 'mouse').lines,
  onHistogram: point(all('img')[3], 0.4, 0.4, 'mouse').lines,
})"""


def survey(count=60):
    X, y = exponential_field(count)
    return pd.DataFrame(X * [1, 0.7], columns=["x", "y"]), pd.Series(
        np.exp(y / 2 + 2 * X[:, 0] + X[:, 1]), name="lead"
    )


def test_a_mouse_or_a_finger_reads_the_cell_that_is_drawn_there(tmp_path):
    X, y = survey()
    fit = lsm.Kriging(MODEL, transform=lsm.BoxCox(0)).fit(X, y)
    grid = fit.grid(0.1, bounds=(0, 0, 1, 0.7))
    fit.report(tmp_path / "report.html", grid=grid, cv=2)
    ends = np.clip([grid["mean"].min(), grid["mean"].max()], y.min(), y.max())
    for page in in_chromium(tmp_path, POINTING, widths=[340, 1100]):
        assert (page["overflow"], page["onHistogram"]) == (0, [])
        assert [line.partition(":")[0] for line in page["onErrors"][:3]] == [
            "lead",
            "95\xa0% prediction interval",
            "standard error",
        ]
        # The first three points lie on the axis's labels.
        assert [each["lines"] for each in page["found"][:3]] == [[]] * 3
        matching = 0
        for each in page["found"][3:]:
            [mean], [_, low, high], [std], place = map(numbers_in, each["lines"])
            expected = fit.predict_distribution([place])
            wanted = np.ravel([expected.mean, *expected.interval(), expected.std])
            np.testing.assert_allclose([mean, low, high, std], wanted, atol=0.051 * wanted[-1])
            assert each["isInView"]
            color = colormaps["viridis"]((wanted[0] - ends[0]) / np.ptp(ends), bytes=True)[:3]
            matching += np.allclose(each["color"], color, atol=3)
        # A dot, or the edge of a cell, may be in the way.
        assert matching >= 10


@pytest.mark.usefixtures("plotted")
@pytest.mark.parametrize(("include_noise", "label"), [(True, INTERVAL), (False, "95 % interval")])
def test_the_interval_is_of_what_the_grid_is_of(include_noise, label, tmp_path):
    fit = lsm.Kriging(MODEL, transform=lsm.BoxCox(0)).fit(*survey())
    fit.report(
        tmp_path / "r.html", grid=fit.grid(0.25, bounds=(0, 0, 1, 1), include_noise=include_noise), cv=2
    )
    [table] = readouts(tmp_path / "r.html")
    wanted = fit.predict_distribution(table[["x", "y"]], include_noise=include_noise).interval()
    np.testing.assert_allclose(list(table[label].map(numbers_in)), np.transpose(wanted), rtol=0.05)
    assert ("the true value" in text_of(tmp_path / "r.html")) != include_noise


@pytest.mark.usefixtures("plotted")
@pytest.mark.parametrize("transform", [None, lsm.BoxCox(0)])
def test_a_grid_with_covariates_gives_an_interval_only_if_that_is_normal(transform, tmp_path):
    X, y = survey()
    fit = lsm.Kriging(MODEL, covariates="depth", transform=transform).fit(X.assign(depth=X.x**2), y)
    grid = fit.grid(0.25, covariates={"depth": lambda points: points[:, 0] ** 2})
    fit.report(tmp_path / "r.html", grid=grid, cv=2)
    [table] = readouts(tmp_path / "r.html")
    assert (INTERVAL in table) == (transform is None)
    if transform is None:
        wanted = fit.predict_distribution(table[["x", "y"]].assign(depth=table.x**2)).interval()
        np.testing.assert_allclose(list(table[INTERVAL].map(numbers_in)), np.transpose(wanted), atol=0.03)


def test_a_value_has_the_digits_that_its_error_calls_for():
    pairs = [(101325.123, 0.25), (0.012345, 0.004), (-0.001, 3), (1234.5, 300), (2.5, 0)]
    assert [number(*pair) for pair in pairs] == ["101,325.12", "0.0123", "−0.001", "1,234", "2.50"]
