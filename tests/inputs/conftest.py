import warnings

import pytest

import lsm


@pytest.fixture(autouse=True)
def _empty_folder_and_no_stray_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", lsm.LsmWarning)
