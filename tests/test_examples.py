"""The examples, and the code in the README and the manual, run as written."""

import re
import runpy

import matplotlib.pyplot as plt
import pytest

from support import ROOT

# The comparison of methods for skewed data draws nothing, and test_bayes.py runs it.
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem != "skewed_comparison"]
PAGES = [
    path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in path.read_text()
]


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example"])
    yield
    plt.close("all")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_draws_its_picture(path):
    runpy.run_path(str(path), run_name="__main__")
    assert plt.imread(f"{path.stem}.png")[..., :3].std() > 0.05


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_a_pages_code_runs(path):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", path.read_text(), flags=re.DOTALL):
        exec(compile(block, path.name, "exec"), names)
    assert "lsm" in names
