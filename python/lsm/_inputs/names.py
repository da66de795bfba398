"""What a column's name says that it holds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

#: The usual names of the east and the north coordinate, by kind.
_PAIRS = {
    "degrees": ("lon|long|lng|longitude|longitud|längengrad", "lat|latitude|latitud|breitengrad"),
    "compass": ("easting|eastings|east|rechtswert", "northing|northings|north|hochwert"),
    "letters": ("x", "y"),
    "initials": ("e", "n"),
}
KINDS = tuple(_PAIRS)
_AFFIXES = (
    "coordinates?|coords?|coor|location|loc|position|pos|point|site|station|gps|utm|rd|"
    "decimal|dec|degrees?|deg|dd|wgs84|wgs|nad83|metres|meters|km|m|ft"
)
_DESCRIPTIONS = (
    f"{_AFFIXES}|in|of|the|(?:kilo)?met(?:er|re)s?|feet|foot|koord(?:inaten?)?|coordenadas?|coordonn[eé]es?|"
    "axis|value|sample|well|hole|collar|plot|centroid|cent(?:er|re)|mid|map|grid|local|world|geo|proj|"
    r"projected|projection|zone|epsg|etrs|nad|gda|mga|osgb|bng|gk|lambert|lv|ch|l|sweref|\d{1,5}(?!\d)[ns]?"
)


def _patterns(affixes: str, most: int) -> dict[tuple[str, int], re.Pattern[str]]:
    around = f"(?:{affixes}){{0,{most}}}"
    return {
        (kind, axis): re.compile(f"(?:utm)?{names}" if kind == "initials" else f"{around}(?:{names}){around}")
        for kind, pair in _PAIRS.items()
        for axis, names in enumerate(pair)
    }


_USUAL, _DESCRIBED = _patterns(_AFFIXES, 2), _patterns(_DESCRIPTIONS, 4)
#: These name a coordinate whatever words stand beside them, unless those are about its error.
_UNMISTAKABLE = {
    **{word: ("degrees", axis) for axis in (0, 1) for word in _PAIRS["degrees"][axis].split("|")},
    "easting": ("compass", 0),
    "northing": ("compass", 1),
}
_ERROR = re.compile(r"err(or)?|sd|std|sigma|uncertainty|accuracy|precision|offset|diff|delta|ref|hemisphere")
_TIME = re.compile(
    r"(sample|event|obs)?(date(time)?|time(stamp)?|year)s?|yr|month|week|day|doy|hour|season|period|epoch|"
    r"campaign|datum|jahr|monat|fecha|año|ano|année|annee|anno"
)
_DEPTH = re.compile(r"z|depths?|tiefe|profondeur|profundidad|horizon|layer")
_DIRECTION = re.compile(r"(wind|w)?dir(ection)?|wd|azimuth|aspect|bearing|heading|strike|(wind)?richtung")


class Pair(NamedTuple):
    """The kind of a pair of coordinates, and their positions among the names."""

    kind: str
    east: int
    north: int


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    """A folded name without a closing remark in brackets: "Zinc (ppm)" gives "zinc"."""
    return re.sub(r"( ?(\([^()]*\)|\[[^\[\]]*\]))+$", "", folded(name))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", without_unit(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def axis_of(name: str, *, described: bool = False) -> tuple[str, int] | None:
    """The kind of coordinate that a name usually stands for, and whether it runs east (0) or north (1).

    `described` also admits longer names, such as "Xlocation in meter" and "VL_LATITUDE".
    """
    squeezed = re.sub(r"[\W_]", "", without_unit(name))
    for patterns in (_USUAL, _DESCRIBED)[: 1 + described]:
        if found := next((key for key, pattern in patterns.items() if pattern.fullmatch(squeezed)), None):
            return found
    words = _words(name) if described else []
    axes = {_UNMISTAKABLE[word] for word in words if word in _UNMISTAKABLE}
    return axes.pop() if len(axes) == 1 and not any(map(_ERROR.fullmatch, words)) else None


def find_pair(names: Sequence[str]) -> Pair | None:
    """The east and the north coordinate, if the names hold one of each."""
    axes = [axis_of(name, described=True) for name in names]
    for kind in KINDS:
        if axes.count((kind, 0)) == axes.count((kind, 1)) == 1:
            return Pair(kind, axes.index((kind, 0)), axes.index((kind, 1)))
    return None


def named_as_degrees(names: Sequence[str]) -> bool:
    pair = find_pair(names)
    return pair is not None and pair.kind == "degrees"


def is_time(name: str) -> bool:
    return any(map(_TIME.fullmatch, _words(name)))


def is_depth(name: str) -> bool:
    return any(map(_DEPTH.fullmatch, _words(name)))


def is_direction(name: str) -> bool:
    return any(map(_DIRECTION.fullmatch, _words(name)))
