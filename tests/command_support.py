"""Runs the command in this process, and finds the sample files."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import lsm
from lsm._cli import main

DATA = Path(lsm.datasets.__file__).parent
MEUSE = DATA / "meuse.csv"
#: A model with nothing left to fit, as the command and as Python write it.
GIVEN = ["--method", "kriging", "--model", "Spherical(sill=140000, scale=900) + Nugget(20000)"]
MODEL = lsm.Spherical(sill=140000, scale=900) + lsm.Nugget(20000)


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.out))

    @property
    def json(self):
        return json.loads(self.out)


def attempt(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    return Run(status, out.getvalue(), err.getvalue())


def run(*words):
    result = attempt(*words)
    assert result.status == 0, result.err
    return result


def meuse_fit(**settings):
    meuse = lsm.datasets.meuse()
    columns = ["x", "y", *settings.get("covariates", [])]
    return lsm.Kriging(MODEL, **settings).fit(meuse[columns], meuse["zinc"])
