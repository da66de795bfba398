import pytest
from matplotlib.text import Text

from lsm._report import classes, findings, maps, members, sections, series, variograms


class Plots(dict):
    """Each picture's Axes, by its description."""

    @property
    def labels(self):
        return {text.get_text().partition("\n")[0] for ax in self.values() for text in ax.findobj(Text)}


@pytest.fixture
def plotted(monkeypatch):
    """Collects the pictures in place of drawing them."""
    plots = Plots()

    def collect(ax, description, *_):
        plots[description] = ax
        return ""

    for module in (classes, findings, maps, members, sections, series, variograms):
        monkeypatch.setattr(module, "picture", collect)
    return plots
