"""Fits by likelihood of a stationary model, and of what a given field leaves open."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from lsm._core import likelihood as core
from lsm._inputs.data import Data
from lsm._methods.base import Fit, Plan
from lsm._models import parameters
from lsm._models.families import Matern, model_from_core
from lsm._models.field import ParameterField
from lsm._models.model import Model, Nugget
from lsm._models.parameters import Free


def default_model() -> Model:
    """Below these bounds on `nu` the nugget does the same job, and above them little changes."""
    return Matern(nu=Free(1.0, low=0.5, high=2.5)) + Nugget()


def likelihood_settings(plan: Plan, *, restricted: bool = True) -> dict[str, Any]:
    """The native `LikelihoodSettings`. Who kriges from all points gets the exact likelihood too."""
    conditioning = "All" if plan.neighbors == "all" else "Auto"
    return {"restricted": restricted, "conditioning": conditioning, "seed": plan.seed}


def fit_stationary(data: Data, model: Model | None, plan: Plan, *, restricted: bool) -> Fit:
    """Fit what `model` leaves open. A complete model only gets its likelihood."""
    settings = likelihood_settings(plan, restricted=restricted)
    if model is not None and model._is_complete:
        report = core.likelihood_of(model._to_core(), data.to_core(), plan.to_core(), settings)
        method = "a given model, scored by"
    else:
        spec = (default_model() if model is None else model)._to_spec()
        fitted, report = core.fit_model(data.to_core(), spec, plan.to_core(), settings)
        model, method = model_from_core(fitted), "maximum"
    method += " restricted likelihood" if restricted else " likelihood"
    if report["neighbors"]:
        method += f", each point given {report['neighbors']} neighbours"
    if report["sampled"]:
        method += f", on a sample of {report['sampled']:,} values"
    notes = [
        ("Method", method),
        ("Log-likelihood", "{log_likelihood:.2f} (AIC {aic:.2f}, BIC {bic:.2f})".format(**report)),
    ]
    if held := limits(report["bounds"]):
        notes.append(("On a bound", ", ".join(held)))
    attributes = {f"{name}_": report[name] for name in ("log_likelihood", "aic", "bic")}
    return Fit(model, replace(plan, trend_estimate="Global"), attributes, notes)


def fit_open_field(data: Data, field: ParameterField, plan: Plan) -> Fit:
    """Fit a field's open sill or nugget by restricted likelihood."""
    sill, nugget = core.fit_variances(
        data.to_core(),
        field._native,
        parameters.to_core(field._open.get("sill", 1.0)),
        parameters.to_core(field._open.get("nugget", 0.0)),
        plan.to_core(),
        likelihood_settings(plan),
    )
    method = f"a given parameter field, with its {' and '.join(field._open)} by restricted likelihood"
    fitted = field._scaled(sill) + Nugget(nugget)
    return Fit(fitted, replace(plan, trend_estimate="Global"), notes=[("Method", method)])


def limits(bounds: list[str]) -> list[str]:
    """The bounds that held a fit back. A nugget of zero is an answer, not a limit."""
    return [bound for bound in bounds if bound != "nugget low"]
