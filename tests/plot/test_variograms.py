"""The variogram plots draw the numbers that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsm
from support import exponential_field

X, Y = exponential_field(200)
MODEL = lsm.Exponential(sill=1, scale=(0.3, 0.1), angle=30) + lsm.Nugget(0.1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_each_direction_has_its_markers_and_its_curve():
    sample, given = lsm.variogram(X, Y, directions=[30, 120]), plt.subplots()[1]
    assert lsm.plot.variogram(sample, MODEL, ax=given) is given
    assert [text.get_text() for text in given.get_legend().texts] == ["30°", "120°"]
    for index, scale in enumerate([0.3, 0.1]):
        assert_allclose(given.collections[index].get_offsets()[:, 1], sample.gamma[sample.direction == index])
        distance, curve = given.lines[index].get_data()
        assert_allclose(curve, 1.1 - np.exp(-distance / scale))


def test_a_pooled_variogram_shows_the_models_mean_over_directions():
    distance, curve = lsm.plot.variogram(lsm.variogram(X, Y), MODEL).lines[0].get_data()
    turns = np.linspace(0, np.pi, 100, endpoint=False)
    expected = 1.1 - np.exp(-np.outer(distance, np.hypot(np.cos(turns) / 0.3, np.sin(turns) / 0.1))).mean(
        axis=1
    )
    assert_allclose(curve, expected, rtol=0.02)


def test_several_variables_give_a_matrix_of_panels_with_literal_names():
    values = pd.DataFrame({"$a": Y, "b_$": -Y + X[:, 0]})
    sample = lsm.variogram(X, values)
    model = sample.fit(lsm.Exponential() + lsm.Nugget())
    panels = lsm.plot.variogram(sample, model)
    assert panels.shape == (2, 2)
    assert not panels[0, 1].axison
    assert panels[1, 0].get_title() == r"\$a × b_\$"
    assert_allclose(panels[1, 0].collections[0].get_offsets()[:, 1], sample.gamma[:, 1, 0])
    distance, curve = panels[1, 0].lines[0].get_data()
    assert_allclose(curve, model.variogram(distance)[:, 1, 0])
    panels[0, 0].figure.canvas.draw()
    assert lsm.plot.variogram_map(lsm.variogram_map(X, values)).shape == (2, 2)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_map_is_drawn_with_x_across(dimension):
    places = exponential_field(400, dimension=dimension)[0]
    ax = lsm.plot.variogram_map(lsm.variogram_map(places, places[:, 0], n_lags=3))
    drawn = ax.collections[0].get_array()
    assert drawn[3, 0] > 10 * drawn[0, 3]
    assert ax.get_aspect() == 1


@pytest.mark.parametrize("geometry", ["plane", "sphere"])
def test_the_steps_of_the_kernel_method(geometry):
    places = X + np.array([179.5, 0])
    bandwidth = 0.3 if geometry == "plane" else 33
    local = lsm.local_variograms(places, Y, bandwidth=bandwidth, tiles=3, n_angles=4, geometry=geometry)
    lags = local.lags if geometry == "plane" else local.lags[4]
    drawn = lsm.plot.anchors(local, places).collections[1].get_offsets()
    assert_allclose(drawn, local.anchors % 360)
    assert_allclose(lsm.plot.lag_grid(local, anchor=4).collections[1].get_offsets(), lags)
    ax = lsm.plot.local_variogram(local, local.fit(), anchor=4)
    assert len(ax.lines) == 4
    # The sectors are numbered from the south, and drawn from the east.
    drawn = np.concatenate([each.get_offsets()[:, 1] for each in ax.collections])
    assert_allclose(drawn, np.roll(local.gamma[4], 2 * local.n_lags))


def test_what_cannot_be_drawn_is_named():
    local = lsm.local_variograms(X[:, 0], Y, bandwidth=0.2)
    for draw, message in [
        (lambda: lsm.plot.variogram(local), "lsm.variogram"),
        (lambda: lsm.plot.variogram_map(lsm.variogram_map(X[:, 0], Y)), "2 or 3 coordinates"),
        (lambda: lsm.plot.lag_grid(local), "2-D only"),
        (lambda: lsm.plot.anchors(local), "2 or 3 coordinates"),
        (lambda: lsm.plot.local_variogram(local, anchor=12), "anchor"),
    ]:
        with pytest.raises(lsm.LsmError, match=message):
            draw()
