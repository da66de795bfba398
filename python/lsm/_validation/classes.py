"""How well probabilities of classes match what was observed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._runtime.typing import Floats, Indices


def likeliest_and_entropy(probabilities: Floats) -> tuple[Floats, Floats]:
    """Along the last axis: the position of the largest, and the entropy in nats. NaN stays NaN."""
    entropy = 0.0 - (probabilities * np.log(np.maximum(probabilities, np.finfo(float).tiny))).sum(axis=-1)
    return np.where(np.isnan(entropy), np.nan, probabilities.argmax(axis=-1)), entropy


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ClassValidation:
    """Each held-out row's class beside its predicted probabilities, in the order of the fitted table.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> result = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500).cross_validate()
    >>> result.probabilities.shape, list(result.scores)
    ((155, 2), ['brier', 'log_loss', 'accuracy'])
    """

    #: Positions in the fitted table. One appears as often as it was held out.
    rows: Indices
    #: The places of those rows.
    coordinates: Floats
    #: The classes, as in the classifier's `classes_`.
    classes: NDArray[Any]
    #: Rows by classes: whether the row has the class.
    indicators: NDArray[np.bool_]
    #: Rows by classes: the predicted probability.
    probabilities: Floats

    @property
    def observed(self) -> NDArray[Any]:
        """Each row's class."""
        return np.asarray(self.classes[self.indicators.argmax(axis=1)])

    @property
    def predicted(self) -> NDArray[Any]:
        """Each row's likeliest class."""
        return np.asarray(self.classes[self.probabilities.argmax(axis=1)])

    @property
    def brier(self) -> float:
        """The Brier score: the squared errors of a row's probabilities, summed over all classes, on average.

        It runs from 0, the best, to 2. For two classes it is twice the score of one of them.
        """
        return float(((self.probabilities - self.indicators) ** 2).sum(axis=1).mean())

    @property
    def log_loss(self) -> float:
        """Minus the mean logarithm of the probability that the observed class was given."""
        return float(-np.log(self.probabilities[self.indicators]).mean())

    @property
    def accuracy(self) -> float:
        """The share of the rows whose likeliest class is the observed one."""
        return float((self.probabilities.argmax(axis=1) == self.indicators.argmax(axis=1)).mean())

    @property
    def scores(self) -> dict[str, float]:
        """`brier`, `log_loss` and `accuracy`, by name."""
        return {"brier": self.brier, "log_loss": self.log_loss, "accuracy": self.accuracy}

    def __repr__(self) -> str:
        scores = ", ".join(f"{name}={value:.4g}" for name, value in self.scores.items())
        return f"<cross-validation of {len(self.rows)} rows: {scores}>"
