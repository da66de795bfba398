"""Lists what is public: `python tests/public_surface.py` rewrites public_surface.txt.

Do that after an addition. A line that goes, or changes other than by a new option, breaks users' code.
"""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd

import lsm

LISTING = Path(__file__).with_suffix(".txt")


def signature(function):
    """Without the annotations, which may change."""
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for name, each in found.parameters.items() if name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(kind):
    """What lsm's own classes define or declare."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("lsm.")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    if hasattr(kind, "predict"):
        # An estimator's settings are in its signature.
        names -= {*inspect.signature(lsm.Kriging).parameters}
    for name in sorted(names):
        # scikit-learn writes the set_..._request methods.
        if not name.startswith("_") and not name.endswith("_request"):
            member = inspect.getattr_static(kind, name, None)
            is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
            yield name + (signature(getattr(kind, name)) if is_method else "")


def exported():
    for module in (lsm, lsm.datasets, lsm.io, lsm.plot):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(thing):
                is_made_by_lsm = issubclass(thing, Exception) or name in ("Distribution", "ParameterField")
                yield path + ("" if is_made_by_lsm else signature(thing))
                yield from (f"{path}.{member}" for member in members(thing))
            else:
                yield path + (signature(thing) if callable(thing) else "")


def fitted_attributes(fit):
    """Those of the declared ones that this fit has."""
    return [name for name in dir(type(fit)) if name.endswith("_") and name[0] != "_" and hasattr(fit, name)]


def results():
    """What calls return, and the attributes and the columns that appear with a fit."""
    X = np.random.default_rng(0).uniform(size=(40, 2))
    y = np.exp(np.sin(4 * X[:, 0]) + X[:, 1] + np.random.default_rng(1).normal(0, 0.1, 40))
    both, model = np.c_[y, y[::-1]], lsm.Exponential(scale=lsm.Free()) + lsm.Nugget()
    kernel = lsm.KernelVariogram(bandwidth=0.5, smoothing=0.5, tiles=2, calibrate=False)
    fits = {
        "Kriging": lsm.Kriging(model, "reml", transform=lsm.BoxCox()).fit(X, y),
        "Lsm, joint": lsm.Lsm(model).fit(X, y),
        "Lsm, kernel-variogram": lsm.Lsm(model, kernel).fit(X, y),
        "Lsm, local-likelihood": lsm.Lsm(model, lsm.LocalLikelihood(radius=1, tiles=2)).fit(X, y),
        "Cokriging": lsm.Cokriging(model, transform=lsm.BoxCox(0)).fit(X, both),
        "FunctionalKriging": lsm.FunctionalKriging(model).fit(X, both),
        "BayesianKriging": lsm.BayesianKriging(model, draws=100).fit(X, y),
        "LatticeKriging": lsm.LatticeKriging(1, 4).fit(X, y),
    }
    for name, fit in fits.items():
        for attribute in fitted_attributes(fit):
            yield f"<fitted {name}>.{attribute}{keys(getattr(fit, attribute))}"
        yield f"<fitted {name}>.parameters(){keys(fit.parameters(X))}"
    sample, local = lsm.variogram(X, y), lsm.local_variograms(X, y, bandwidth=0.5, tiles=2)
    returned = {
        "variogram": sample,
        "variogram_map": lsm.variogram_map(X, y),
        "local_variograms": local,
        "local fits": local.fit(model),
        "fit_report": sample.fit(model).fit_report,
        "summary": fits["Kriging"].summary(),
        "cross-validation of variables": fits["Cokriging"].cross_validate(),
        "level": fits["LatticeKriging"].levels_[0],
    }
    for name, result in returned.items():
        yield from (f"<{name}>.{member}" for member in members(type(result)))
    tables = {
        "variogram table": sample.table,
        "coefficients_": fits["Kriging"].coefficients_,
        "posterior_": fits["BayesianKriging"].posterior_,
        "posterior_summary": fits["BayesianKriging"].posterior_summary(),
    }
    yield from (f"<{name}>{keys(table)}" for name, table in tables.items())


def keys(table):
    return f": {', '.join(map(str, table))}" if isinstance(table, pd.DataFrame | dict) else ""


def listing():
    return [*exported(), *results()]


if __name__ == "__main__":
    LISTING.write_text("\n".join(listing()) + "\n", encoding="utf-8")
