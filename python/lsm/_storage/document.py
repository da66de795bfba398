"""A fitted estimator as one tree of plain data, with the observations in it once."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import lsm
from lsm._inputs.columns import Columns
from lsm._inputs.data import Data
from lsm._runtime.checks import is_number
from lsm._runtime.errors import LsmError
from lsm._storage.layout import DOCUMENT, PREDICTORS, check, require
from lsm._storage.predictors import ESTIMATORS
from lsm._storage.values import Decoder, Encoder, pack_array, unpack_array

if TYPE_CHECKING:
    from lsm._estimators.base import Estimator

# These follow from the table.
_DERIVED = ("n_features_in_", "feature_names_in_")


def to_document(estimator: Estimator) -> dict[str, Any]:
    name, data = type(estimator).__name__, estimator._data
    if name not in ESTIMATORS or type(estimator) is not getattr(lsm, name):
        raise LsmError(
            f"a file holds one of {', '.join(ESTIMATORS)}, and {name} is your own class; use pickle"
        )
    part = ESTIMATORS[name]
    encoder = Encoder(part.covariance(estimator))
    settings = estimator.get_params(deep=False) | part.plain_settings(estimator)
    if settings.get("random_state") is not None and not is_number(settings["random_state"]):
        settings["random_state"] = part.seed(estimator)
    results = {key: value for key, value in vars(estimator).items() if _is_result(key)}
    return {
        "written_by": f"lsm {lsm.__version__}",
        "estimator": name,
        "data": {
            "geometry": data.geometry,
            "coordinates": pack_array(data.coordinates),
            "values": pack_array(data.values),
            "covariates": pack_array(data.covariates),
            "error_variance": pack_array(data.error_variance) if data.error_variance.any() else None,
        },
        "table": {
            "inputs": [*data.columns.coordinate_names, *data.columns.covariate_names],
            "input_positions": [*data.columns.coordinates, *data.columns.covariates],
            "column_count": data.columns.width,
            "column_names": data.columns.names,
            "crs": data.columns.crs,
            "value_name": data.name,
            "value_labels": encoder.named("y's columns", data.labels),
            "row_positions": pack_array(data.rows),
            "row_count": data.given_rows,
        },
        "predictor": {part.key: part.write(estimator)},
        "fit_report": encoder.named("fit_report", getattr(part.covariance(estimator), "fit_report", None)),
        "settings": {key: encoder.named(key, value) for key, value in settings.items()},
        "results": {key: encoder.named(key, value) for key, value in results.items()},
        "notes": getattr(estimator, "_notes", []),
    }


def from_document(document: dict[str, Any]) -> Estimator:
    check(document, {"estimator": DOCUMENT["estimator"]}, "the content")
    name = document["estimator"]
    if name not in ESTIMATORS:
        raise LsmError(f"it holds a {name!r}, which lsm {lsm.__version__} does not know; upgrade lsm")
    part, decoder = ESTIMATORS[name], Decoder()
    check(document, DOCUMENT | {"predictor": {part.key: PREDICTORS[part.key]}}, "the content")
    stored, data = document["predictor"][part.key], _read_data(document["data"], document["table"])
    decoder.covariance = part.read_covariance(stored, decoder.value(document["fit_report"]))
    estimator: Estimator = decoder.construct(getattr(lsm, name), document["settings"])
    estimator._data, estimator.n_features_in_ = data, data.columns.width
    if data.columns.names is not None:
        estimator.feature_names_in_ = np.array(data.columns.names, dtype=object)
    estimator._notes = [(label, text) for label, text in document["notes"]]
    for key, value in document["results"].items():
        if _is_result(key):
            setattr(estimator, key, decoder.value(value))
    part.restore(estimator, stored, decoder.covariance)
    return estimator


def _is_result(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_") and name not in _DERIVED


def _read_data(data: dict[str, Any], table: dict[str, Any]) -> Data:
    coordinates, values, covariates = (
        unpack_array(data[key]) for key in ("coordinates", "values", "covariates")
    )
    (count, dimension), positions, names = coordinates.shape, table["input_positions"], table["column_names"]
    columns = Columns(
        coordinates=tuple(positions[:dimension]),
        covariates=tuple(positions[dimension:]),
        width=table["column_count"],
        names=None if names is None else tuple(names),
        geometry=data["geometry"],
        crs=table["crs"],
    )
    read = Data(
        coordinates=coordinates,
        values=values,
        covariates=covariates,
        error_variance=np.zeros(len(values))
        if data["error_variance"] is None
        else unpack_array(data["error_variance"]),
        rows=unpack_array(table["row_positions"]),
        columns=columns,
        labels=Decoder().value(table["value_labels"]),
        name=table["value_name"],
        given_rows=table["row_count"],
    )
    require(
        values.shape == (count, 1 if read.labels is None else len(read.labels))
        and covariates.shape == (count, len(positions) - dimension)
        and read.error_variance.shape == read.rows.shape == np.unique(read.rows).shape == (count,)
        and 0 <= read.rows.min() <= read.rows.max() < read.given_rows
        and max(positions) < columns.width
        and (names is None or len(names) == columns.width),
        "the data do not match their table",
    )
    require(not np.isnan(values).all(axis=1).any(), "a row has no value")
    # Labels serve as keys.
    hash(read.labels)
    # The native checks find parts that disagree.
    read.to_core()
    return read
