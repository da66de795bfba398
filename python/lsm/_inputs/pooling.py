"""Tables that hold more than one map, and values that cannot be averaged."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lsm._inputs.names import is_depth, is_direction, is_time
from lsm._inputs.places import embedded
from lsm._inputs.wording import Origin, quoted
from lsm._runtime.typing import Floats, Indices

_DATE = re.compile(r"\d{4}([-/.])\d\d?(\1\d\d?([ T].*)?)|\d{4}-\d\d|\d\d?([-/.])\w{1,3}\4\d\d(\d\d)?( .*)?")
#: Less than this share of rows that repeat a place are field duplicates, not further maps.
_REPEATS = 0.2
#: A column tells maps apart if it explains this share of the variance within places, or between neighbours.
_EXPLAINED = 0.3
#: A column of numbers must tell apart all but this share of the repeats.
_UNTOLD = 0.05
_KINDS = ("dates", "depths", "labels", "numbers")
_ROWS_PER_LEVEL, _NEIGHBORS, _MOST_COMPARED = 10, 6, 20_000


def check_pooling(
    origin: Origin,
    places: Floats,
    values: Floats,
    others: Mapping[str, Any],
    geometry: str,
    keys: Floats | None = None,
    has_time: bool = False,
) -> None:
    """Warn if a column that is not used divides the rows into maps: by date, by depth or by kind.

    `keys` are the classes and the time, by which the fit does tell rows at one place apart.
    """
    kinds = {name: kind for name, cells in others.items() if (kind := _kind(name, cells))}
    if not kinds:
        return
    sites, keys = np.zeros(len(places), dtype=np.int64), places[:, :0] if keys is None else keys
    for axis in (*places.T, *keys.T):
        sites = _numbered(sites * len(places) + _numbered(axis))
    count, fewest = int(sites.max()) + 1, max(_REPEATS * len(places), 2)
    for name in sorted(kinds, key=lambda name: _KINDS.index(kinds[name])):
        kind = kinds[name]
        is_named = kind in ("dates", "depths")
        if not is_named and len(places) - count < fewest:
            continue
        levels = _numbered(others[name])
        cases = _numbered(sites * len(places) + levels).max() + 1
        # Numbers that leave repeats at a place are further measurements.
        if kind == "numbers" and len(places) - cases > _UNTOLD * (len(places) - count):
            continue
        if cases - count >= fewest:
            is_pooled = is_named or _explains(levels, _within_sites(sites, values[:, 0]))
            finding = f"places recur in rows that differ in {quoted(name)}"
        elif (kind == "dates" and has_time) or any(_determines(key, levels) for key in keys.T):
            continue
        else:
            is_pooled = is_named and _sets_neighbors_apart(levels, embedded(places, geometry), values[:, 0])
            finding = f"neighbouring values differ by {quoted(name)}"
        if is_pooled:
            cure = f"keep the rows of one {kind[:-1]}"
            if kind == "depths" and _looks_numeric(others[name]) and places.shape[1] == 2:
                cure += f", or {origin.third_coordinate(name)}" + ' and geometry="plane"' * (
                    geometry == "sphere"
                )
            if kind == "dates":
                cure += f", or {origin.as_time(name)}"
            origin.caution(f"{finding}, and all the {kind} are pooled into one map; {cure}")
            return
        if kind == "dates" and levels.max() > 0 and not has_time:
            origin.note(f"{quoted(name)} is not used, so the rows of all its dates make one map.")


def _numbered(cells: Any) -> Indices:
    import pandas as pd

    try:
        numbers = pd.factorize(np.asarray(cells), use_na_sentinel=False)[0]
    except TypeError:
        # Lists or dicts among the cells.
        numbers = pd.factorize(np.array([repr(cell) for cell in cells]))[0]
    return np.asarray(numbers, dtype=np.int64)


def _determines(key: Floats, levels: Indices) -> bool:
    """Whether all the rows with one key have one level."""
    keys = _numbered(key)
    return bool(_numbered(keys * len(levels) + levels).max() == keys.max())


def _first_texts(cells: Any) -> list[str]:
    return [text for cell in np.asarray(cells[:20], dtype=object) if (text := str(cell).strip())]


def _looks_numeric(cells: Any) -> bool:
    texts = _first_texts(cells)
    return 2 * sum(bool(re.fullmatch(r"[-+<>]?[\d.,]+(e[-+]?\d+)?", text, re.I)) for text in texts) >= len(
        texts
    )


def _kind(name: str, cells: Any) -> str | None:
    """What a column would tell the maps apart by."""
    first = np.asarray(cells[:1])
    if first.ndim != 1 or not len(first) or isinstance(first[0], list | dict | np.ndarray):
        return None
    texts = _first_texts(cells)
    if first.dtype.kind == "M" or is_time(name) or (texts and all(map(_DATE.fullmatch, texts))):
        return "dates"
    if is_depth(name):
        return "depths"
    if isinstance(first[0], str) and not _looks_numeric(cells):
        return "labels"
    # A few numbers that keep recurring may be those of surveys or layers.
    some = np.asarray(cells[:: len(cells) // _MOST_COMPARED + 1])
    return "numbers" if 0 < _numbered(some).max() < len(some) / _ROWS_PER_LEVEL else None


def _within_sites(sites: Indices, values: Floats) -> Floats:
    known = np.isfinite(values)
    means = np.bincount(sites, np.where(known, values, 0)) / np.bincount(sites, known)
    return np.asarray(values - means[sites])


def _sets_neighbors_apart(levels: Indices, places: Floats, values: Floats) -> bool:
    """Whether the levels explain how values differ from those nearby, as repeated surveys of one area do."""
    rows = np.flatnonzero(np.isfinite(values))[:: len(values) // _MOST_COMPARED + 1]
    if not 1 < len(np.unique(levels[rows])) <= len(rows) / _ROWS_PER_LEVEL:
        return False
    from scipy.spatial import KDTree

    nearest = np.asarray(KDTree(places[rows]).query(places[rows], _NEIGHBORS)[1])
    return _explains(levels[rows], values[rows] - values[rows][nearest].mean(axis=1))


def _explains(levels: Indices, residuals: Floats) -> bool:
    """Whether the residuals differ by level, as several elements do and replicates do not."""
    known = np.isfinite(residuals)
    levels, residuals = _numbered(levels[known]), residuals[known]
    by_level = np.bincount(levels, residuals) ** 2 / np.bincount(levels)
    # By chance, each level explains about one row's share.
    share = max(_EXPLAINED, _ROWS_PER_LEVEL * (len(by_level) - 1) / max(len(levels), 1))
    return bool(by_level.sum() > share * (residuals**2).sum())


def check_directions(origin: Origin, name: str, values: Floats) -> None:
    """Warn if the values are angles on both sides of their seam, where 359 and 1 would average to 180."""
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if not (180 < high - low <= 360 and (0 <= low <= high <= 360 or -180 <= low <= high <= 180)):
        return
    angles = np.sort(values[~np.isnan(values)])
    gaps, seam = np.diff(angles), 360 - (high - low)
    if is_direction(name):
        is_wrapped: Any = seam < max(gaps.max(), 45)
    else:
        # With no name to go by: two groups of many values, which meet only across the seam.
        smaller = min(gaps.argmax() + 1, len(gaps) - gaps.argmax())
        is_wrapped = (
            seam < 10 and gaps.max() > 120 and smaller >= max(10, len(angles) / 10) and (gaps > 0).sum() >= 10
        )
    if is_wrapped:
        origin.caution(
            f"these look like directions in degrees, of which {low:g} and {high:g} are neighbours but "
            "average to the opposite direction; map their sine and their cosine, and take arctan2 of the "
            "two maps",
            column=name,
        )
