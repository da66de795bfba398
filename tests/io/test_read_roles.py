"""Classes, dates, limits and gaps in files."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import lsm
from lsm.io import read_samples, read_targets
from reading_support import write_raster


@pytest.fixture(autouse=True)
def _empty_folder_and_no_stray_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", lsm.LsmWarning)


def table(**columns):
    count = len(next(iter(columns.values())))
    plain = {"x": 25 + 50 * (np.arange(count) % 2), "y": 10 + np.arange(count), "v": np.arange(count)}
    pd.DataFrame(plain | columns).to_csv("t.csv", index=False)
    return "t.csv"


def test_words_are_classes_and_gaps_may_stay():
    path = table(soil=["sand", " clay", "n/a", "None"], depth=[1.5, None, 2, 3])
    samples = read_samples(path, "v", covariates=["soil", "depth"], keep_gaps=True)
    assert list(samples.X["soil"].cat.categories) == ["None", "clay", "sand"]
    assert_array_equal(samples.X["soil"].cat.codes, [2, 1, -1, 0])
    with pytest.warns(lsm.LsmWarning, match="dropped 2 of 4 rows"):
        assert list(read_samples(path, "v", covariates=["soil", "depth"]).dropped) == [3, 4]
    assert read_targets(path, ["x", "y"], covariates=["soil"], keep_gaps=True).X["soil"].count() == 3


def test_spellings_of_one_class_are_merged():
    with pytest.warns(lsm.LsmWarning, match="'PEAT' and 'peat' were taken as one class"):
        soils = read_samples(table(c=["PEAT", "peat", "peat", "peat.", "Qa", "QA"]), "v", covariates=["c"]).X[
            "c"
        ]
    assert soils.tolist() == ["peat"] * 4 + ["Qa", "QA"]


def test_numbers_are_classes_only_on_request():
    path = table(use=[41, 11, 41, 12])
    assert read_samples(path, "v", covariates=["use"]).X["use"].dtype == float
    found = read_samples(path, "v", covariates=["use"], classes=["USE"]).X["use"]
    assert found.tolist() == ["41", "11", "41", "12"]
    assert read_samples(path, "use", classes=["use"]).y.dtype == "category"
    with pytest.raises(lsm.LsmError, match="neither the value nor a covariate"):
        read_samples(path, "v", classes=["use"])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "n.d.", "2", "3"], "--missing"),
        (["12 m", "14 m", "9 m", "3 m"], "--classes c"),
        (["3 Jan 2020", "Jan 4, 2020", "Feb 4, 2020", "Mar 4, 2020"], "--time c"),
    ],
)
def test_faulty_numbers_and_dates_are_no_classes(cells, message):
    with pytest.raises(lsm.LsmError, match=message):
        read_samples(table(c=cells), "v", covariates=["c"])


def test_a_value_of_words():
    assert read_samples(table(v=["oak", "ash", "oak"])).y.tolist() == ["oak", "ash", "oak"]
    with pytest.raises(lsm.LsmError, match="'ND' is not a finite number"):
        read_samples(table(v=["ND", "ND", "ND", "0.4"]), "v")


def test_limits_are_passed_on():
    path = table(v=["<0.5", "2", "> 100", "≤1"], c=["<4", "5", "6", "7"])
    samples = read_samples(path, "v", censored="model")
    assert samples.y.tolist() == [0.5, 2, 100, 1]
    assert samples.below_limit.tolist() == [True, False, False, True]
    assert samples.above_limit.tolist() == [False, False, True, False]
    with pytest.warns(lsm.LsmWarning, match="only the value can be modelled"):
        assert read_samples(path, "v", covariates=["c"], censored="model").X["c"].iloc[0] == 2
    with pytest.raises(lsm.LsmError, match="is a limit"):
        read_samples(path, ["v", "c"], censored="model")


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31", "2024-02-01"],
        ["2024/1/31", "2024/2/1"],
        ["31/01/2024", "01/02/2024"],
        ["1/31/2024", "2/1/2024"],
        ["31.01.24", "01.02.24"],
        ["31-Jan-24", "1-Feb-24"],
        ["Wednesday, January 31st, 2024", "1 Feb. 2024"],
        ["31. Jänner 2024", "1er février 2024"],
        ["2024年1月31日", "2024年2月1日"],
        [20240131, 20240201],
        ["1/31/2024 12:00:00 AM", "2024-01-31T24:00"],
    ],
)
def test_dates_as_people_write_them(cells):
    found = read_samples(table(t=cells), "v", time="t").X["t"]
    assert found.tolist() == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-01")]


def test_clock_times_zones_and_numbers():
    cells = ["31 Jan 2024 2:30 pm +01:00", "2024-01-31T13:30:00.5Z", "20240131T083000-0500"]
    found = read_samples(table(t=cells), "v", time="t").X["t"]
    assert (found - pd.Timestamp("2024-01-31 13:30Z")).dt.total_seconds().tolist() == [0, 0.5, 0]
    assert read_samples(table(t=[2020, 2021.5]), "v", time="t").X["t"].tolist() == [2020, 2021.5]
    zoned = pd.to_datetime(["2024-01-01", "2024-07-01"]).tz_localize("Europe/Paris")
    pd.DataFrame({"x": [0, 1], "y": [0, 1], "v": [1, 2], "t": zoned}).to_parquet("t.parquet")
    assert str(read_samples("t.parquet", "v", time="t").X["t"].dt.tz) == "Europe/Paris"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], "row 3.*1 February 2024 or 2 January 2024; give --date-order dmy"),
        (["24/01/30", "24/01/31"], "--date-order ymd"),
        (["31/01/2024", "30/01/2024", "01/29/2024"], "row 4.*does not fit the order"),
        (["2024-01-31", "2024-02-30"], "row 3.*is no date"),
        (["2024-01-31", "soon"], "row 3.*is no date"),
        (["2024-01-31 10:00Z", "2024-01-31 11:00"], "a zone for all or for none"),
    ],
)
def test_unclear_dates_are_refused(cells, message):
    with pytest.raises(lsm.LsmError, match=message):
        read_samples(table(t=cells), "v", time="t")


def test_the_order_of_a_date_can_be_given():
    path = table(t=["01/02/2024", "03/02/2024"], n=[5, 6])
    samples = read_samples(path, time="t", exposure="n", date_order="mdy")
    assert (samples.time, samples.exposure, samples.covariates) == ("t", "n", ())
    assert samples.X["t"].dt.month.tolist() == [1, 3]
    targets = read_targets(path, ["x", "y"], time="t", exposure="hooks", date_order="dmy")
    assert targets.X["t"].dt.day.tolist() == [1, 3]


def test_class_rasters_take_their_legend():
    cells = np.tile(np.repeat(np.uint8([1, 7]), 50), (100, 1))
    raster, path = write_raster("soil.tif", cells), table(x=[49.9, 50.1])

    def soils(raster, **options):
        return read_samples(path, "v", rasters={"soil": raster}, **options).X["soil"].tolist()

    assert soils(raster) == [1, 7]
    assert soils(raster, classes=["soil"]) == ["1", "7"]
    assert soils((raster, {1: "clay", 7: "sand"})) == ["clay", "sand"]
    names = "".join(f"<Category>{name}</Category>" for name in ["", "peat", *[""] * 5, "fine sand"])
    with open("soil.tif.aux.xml", "w") as file:
        band = f'<PAMRasterBand band="1"><CategoryNames>{names}</CategoryNames></PAMRasterBand>'
        file.write(f"<PAMDataset>{band}</PAMDataset>")
    assert soils(raster, classes=["soil"]) == ["peat", "fine sand"]
