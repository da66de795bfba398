"""The linear model of coregionalisation: several variables that share structures."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from lsm._core import model as core
from lsm._models.families import structure_from_core
from lsm._models.fit_report import FitReport
from lsm._models.model import Model, Nugget, Structure, combine, set_frozen
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table

# Enough for a matrix of less than full rank that was written out to six digits.
_ROUNDING = 1e-5


class Coregionalization:
    """The cross-variograms `Γ(h) = Σ B_r g_r(h)`: unit structures `g_r`, each with a sill matrix `B_r`.

    This is the linear model of coregionalisation. To have the matrices fitted, give `Cokriging` or a
    variogram's `fit` an ordinary model with no sills.

    Parameters
    ----------
    terms
        Pairs of a structure or `Nugget()`, with no sill of its own, and a positive semi-definite matrix.
    names
        The variables, in the matrices' order. With names, the columns of `y` are matched to them.

    Attributes
    ----------
    structures
        The structures other than the nugget, each with a sill of 1.
    names
        The variables' names, or `None`.
    fit_report
        How the fit to a variogram went, if one gave this model.

    Examples
    --------
    >>> import lsm
    >>> terms = [(lsm.Nugget(), [[0.1, 0], [0, 0.2]]), (lsm.Spherical(scale=2), [[1, 0.5], [0.5, 2]])]
    >>> lsm.Coregionalization(terms, names=["Cd", "Ni"]).sills.shape
    (1, 2, 2)
    """

    structures: tuple[Structure, ...]
    names: tuple[Any, ...] | None
    fit_report: FitReport | None = None
    #: The structures' matrices, then the nugget's.
    _matrices: Floats

    def __init__(self, terms: Iterable[tuple[Model, Table]], *, names: Sequence[Any] | None = None) -> None:
        pairs = [_read_term(term) for term in terms] if np.iterable(terms) else []
        if not pairs:
            raise LsmError("terms must be a list of pairs, such as [(lsm.Spherical(scale=1), sill_matrix)]")
        sizes = sorted({len(matrix) for _, matrix in pairs})
        if len(sizes) > 1:
            raise LsmError(f"the sill matrices have sizes {sizes}; give each a row for every variable")
        labels = None if names is None else _read_names(names, sizes[0])
        nugget = sum((matrix for term, matrix in pairs if term is None), np.zeros((sizes[0], sizes[0])))
        matrices = [matrix for term, matrix in pairs if term is not None]
        structures = tuple(term for term, _ in pairs if term is not None)
        set_frozen(self, structures=structures, names=labels, _matrices=np.array([*matrices, nugget]))

    @property
    def sills(self) -> Floats:
        """The structures' matrices, of shape (structures, k, k)."""
        return self._matrices[:-1].copy()

    @property
    def nugget(self) -> Floats:
        """The covariance of the noise between variables measured on one sample, of shape (k, k)."""
        return np.array(self._matrices[-1])

    def variogram(self, lags: Table) -> Floats:
        """The simple and cross variograms.

        Parameters
        ----------
        lags
            Distances or lag vectors, as in `Model.variogram`.

        Returns
        -------
        array of shape (lags, k, k)
            A matrix of semivariances for each lag.

        Examples
        --------
        >>> import lsm
        >>> model = lsm.Coregionalization([(lsm.Spherical(scale=2), [[1, 0.5], [0.5, 2]])])
        >>> model.variogram([1])
        array([[[0.6875 , 0.34375],
                [0.34375, 1.375  ]]])
        """
        return self._combine([term.variogram(lags) for term in self._units])

    def covariance(self, lags: Table) -> Floats:
        """The simple and cross covariances, with the nugget at lag zero.

        Parameters
        ----------
        lags
            Distances or lag vectors, as in `Model.variogram`.

        Returns
        -------
        array of shape (lags, k, k)
            A matrix of covariances for each lag.

        Examples
        --------
        >>> import lsm
        >>> model = lsm.Coregionalization([(lsm.Spherical(scale=2), [[1, 0.5], [0.5, 2]])])
        >>> model.covariance([0])
        array([[[1. , 0.5],
                [0.5, 2. ]]])
        """
        return self._combine([term.covariance(lags) for term in self._units])

    def variable(self, name: Any) -> Model:
        """The model of one variable alone.

        Parameters
        ----------
        name
            The variable's name, or its position if there are no names.

        Returns
        -------
        Model
            The structures and the nugget, with that variable's sills.

        Examples
        --------
        >>> import lsm
        >>> model = lsm.Coregionalization([(lsm.Spherical(scale=2), [[1, 0.5], [0.5, 2]])])
        >>> model.variable(1)
        Spherical(sill=2, scale=2)
        """
        if not isinstance(name, Hashable) or name not in self._labels:
            raise LsmError(f"there is no variable {name!r}; there are {', '.join(map(repr, self._labels))}")
        position = self._labels.index(name)
        *sills, nugget = self._matrices[:, position, position].tolist()
        parts = zip(self.structures, sills, strict=True)
        return combine(tuple(structure._with(sill=sill) for structure, sill in parts), nugget)

    @property
    def _labels(self) -> tuple[Any, ...]:
        return self.names or tuple(range(self._matrices.shape[1]))

    @property
    def _units(self) -> tuple[Model, ...]:
        return (*self.structures, Nugget(1.0))

    def _combine(self, values: list[Floats]) -> Floats:
        return np.tensordot(np.stack(values, axis=-1), self._matrices, axes=1)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"models are immutable; make a new one instead of setting {name}")

    def _with(self, *, fit_report: FitReport | None) -> Coregionalization:
        return self._build(self.structures, self._matrices, self.names, fit_report)

    def _key(self) -> tuple[Any, ...]:
        return (self.structures, self.names, tuple(self._matrices.ravel().tolist()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Coregionalization) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        def rows(matrix: Floats) -> str:
            if len(matrix) > 6:
                return f"<{len(matrix)} × {len(matrix)}>"
            return str([[float(f"{sill:.6g}") for sill in row] for row in matrix])

        terms: list[Model] = [*(structure._with(sill=None) for structure in self.structures), Nugget()]
        shown = zip(terms, self._matrices, strict=True)
        lines = [
            f"    ({term!r}, {rows(matrix)}),\n" for term, matrix in shown if term.structures or matrix.any()
        ]
        names = "" if self.names is None else f", names={list(self.names)!r}"
        return f"Coregionalization([\n{''.join(lines)}]{names})"

    def _for_variables(self, names: Sequence[Any]) -> Coregionalization:
        """This model for the columns of `y`: by name if both have names, and else by position."""
        names, size = tuple(names), len(self._labels)
        unnamed = tuple(range(size)) == self._labels or names == tuple(range(len(names)))
        if len(names) != size if unnamed else not set(names) <= set(self._labels):
            raise LsmError(
                f"the model is for the {size} variables {list(self._labels)} but y has the columns "
                f"{list(names)}; give y those columns, or the model other sill matrices"
            )
        rows = list(range(size)) if unnamed else [self._labels.index(name) for name in names]
        return self._build(self.structures, self._matrices[:, rows][:, :, rows], names, self.fit_report)

    def _to_core(self) -> core.Coregionalization:
        *sills, nugget = self._matrices.tolist()
        return core.Coregionalization([part._structure_core() for part in self.structures], sills, nugget)

    @classmethod
    def _from_core(
        cls, model: core.Coregionalization, names: Sequence[Any] | None, fit_report: FitReport | None = None
    ) -> Coregionalization:
        structures = tuple(map(structure_from_core, model.structures))
        matrices = np.array([*model.sills, model.nugget])
        return cls._build(structures, matrices, None if names is None else tuple(names), fit_report)

    @classmethod
    def _build(
        cls, structures: tuple[Structure, ...], matrices: Floats, names: tuple[Any, ...] | None, report: Any
    ) -> Coregionalization:
        model = cls.__new__(cls)
        set_frozen(model, structures=structures, names=names, _matrices=matrices, fit_report=report)
        return model


def _read_names(names: Any, count: int) -> tuple[Any, ...]:
    with suppress(TypeError):
        labels = tuple(names)
        if len(labels) == len(set(labels)) == count:
            return labels
    raise LsmError(f"names must be {count} different names, one for each row of the sills: {names!r}")


def _read_term(term: Any) -> tuple[Structure | None, Floats]:
    """The structure with a sill of 1, or `None` for the nugget, and the checked matrix."""
    if not (isinstance(term, tuple | list) and len(term) == 2 and isinstance(term[0], Structure | Nugget)):
        raise LsmError(f"each term must be a pair of one structure or Nugget() and a matrix, not {term!r}")
    model, matrix = term[0], floats("a sill matrix", term[1])
    if model.sill not in (None, 1.0):
        raise LsmError(f"{model!r} has a sill of its own; leave it out, since the matrix holds the sills")
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
        raise LsmError(f"the sills of {model!r} must be a square matrix of finite numbers, not {term[1]!r}")
    spreads = np.sqrt(np.abs(np.diag(matrix)))
    units = np.outer(spreads, spreads)
    correlations = matrix / np.where(units > 0, units, 1.0)
    if np.abs(correlations - correlations.T).max() > _ROUNDING:
        raise LsmError(f"the sill matrix of {model!r} must be symmetric")
    if matrix[units == 0].any() or np.linalg.eigvalsh(correlations)[0] < -_ROUNDING:
        raise LsmError(
            f"the sill matrix of {model!r} is not positive semi-definite, so it is no covariance; "
            "make the entries off its diagonal smaller"
        )
    matrix = 0.5 * (matrix + matrix.T)
    if isinstance(model, Nugget):
        return None, matrix
    unit = model._with(sill=1.0, fit_report=None)
    return structure_from_core(unit._structure_core()), matrix
