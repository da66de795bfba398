"""Dates as people write them. The whole column decides the order of day and month, or else the user does."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from lsm._inputs.wording import option, quoted
from lsm._runtime.errors import LsmError
from lsm.io._spelling import plain

ORDERS = ("dmy", "mdy", "ymd")

#: Makes the error for a problem with one of the texts.
Refusal = Callable[[str, str], LsmError]

# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[ ,_]+(?:at )?)(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)?$"
)
_RUN_TOGETHER = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(.*))?")
_FILLER = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|\b(de|of)\b|(?<=\d)(st|nd|rd|th|er)\b|[年月日]"
)
#: As in POSIX, a year of two digits from here on is in the 1900s.
_FIRST_OLD_YEAR = 69


class _Written(NamedTuple):
    #: The day, month and year as digits, in the order in which they were written.
    fields: tuple[str, ...]
    #: Which of them was a month's name.
    named: int | None
    clock: datetime.timedelta
    zone: datetime.timezone | None


def _month(word: str) -> int | None:
    found = [i for i, names in enumerate(_MONTHS, 1) if any(n.startswith(word) for n in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _split(text: str) -> _Written | None:
    text = " ".join(plain(text).lstrip("'").split())
    if not text.isascii():
        text = "".join(sign for sign in unicodedata.normalize("NFD", text) if not unicodedata.combining(sign))
    if parts := _RUN_TOGETHER.fullmatch(text):
        text = "-".join(parts.groups()[:3])
        text += f" {parts[4]}:{parts[5]}:{parts[6] or '00'}{parts[7]}" if parts[4] else ""
    clock, zone = datetime.timedelta(), None
    if found := _CLOCK.search(text):
        hour, minute = int(found["hour"]), int(found["minute"] or 0)
        second = float((found["second"] or "0").replace(",", "."))
        if hour > (12 if found["half"] else 24) or minute > 59 or second >= 61:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p") if found["half"] else hour
        text, clock = text[: found.start()], datetime.timedelta(hours=hour, minutes=minute, seconds=second)
        if found["offset"] or found["utc"]:
            digits = (found["offset"] or "+0")[1:].replace(":", "")
            hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
            if hours > 23:
                return None
            sign = -1 if (found["offset"] or "+")[0] == "-" else 1
            zone = datetime.timezone(sign * datetime.timedelta(hours=hours, minutes=minutes))
    text = _FILLER.sub(" ", text)
    fields = re.findall(r"[0-9]+|[a-z]+", text)
    words = [i for i, field in enumerate(fields) if field.isalpha()]
    if re.search(r"[^-0-9a-z/., ]", text) or len(fields) not in (2, 3) or len(words) > 1:
        return None
    if words:
        if (month := _month(fields[words[0]])) is None:
            return None
        fields[words[0]] = str(month)
    return _Written(tuple(fields), words[0] if words else None, clock, zone)


def _moment(written: _Written, order: str) -> datetime.datetime | None:
    """What the text means if dates are in that order. What the text itself shows goes first."""
    fields, named = written.fields, written.named
    if len(fields) == 2:
        order = "ym" if len(fields[0]) == 4 else "my"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif named == 0:
        order = "mdy"
    elif named == 1 and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    part = dict(zip(order, fields, strict=True))
    if len(part["y"]) not in ((2, 4) if len(fields) == 3 else (4,)) or named not in (None, order.index("m")):
        return None
    year = int(part["y"])
    year += 0 if len(part["y"]) == 4 else 1900 if year >= _FIRST_OLD_YEAR else 2000
    try:
        return (
            datetime.datetime(year, int(part["m"]), int(part.get("d", 1)), tzinfo=written.zone)
            + written.clock
        )
    except (OverflowError, ValueError):
        return None


def is_date(text: str) -> bool:
    written = _split(text)
    return written is not None and any(_moment(written, order) for order in ORDERS)


def read_dates(texts: Sequence[str], order: str | None, refusal: Refusal) -> list[datetime.datetime]:
    """The moment that each text stands for."""
    written = []
    for text in texts:
        if (parts := _split(text)) is None:
            raise refusal(text, _not_a_date(text))
        written.append(parts)
    if order is None and all(len(each.fields[0]) == 4 for each in written):
        order = "ymd"
    readings = {each: [_moment(parts, each) for parts in written] for each in ([order] if order else ORDERS)}
    whole = {each: [m for m in moments if m] for each, moments in readings.items() if all(moments)}
    if not whole:
        raise _misfit(texts, readings, refusal)
    # 24/01/31 can be read year first, but so can most dates. That is likely only if it brings them together.
    spans = {
        each: max(m.date() for m in found) - min(m.date() for m in found) for each, found in whole.items()
    }
    if len(whole) > 1 and "ymd" in whole and spans["ymd"] >= min(s for o, s in spans.items() if o != "ymd"):
        del whole["ymd"]
    (first, moments), *rivals = whole.items()
    for rival, others in rivals:
        for text, one, other in zip(texts, moments, others, strict=True):
            if one != other:
                raise refusal(
                    text,
                    f"{quoted(text)} could be {_spelled(one)} or {_spelled(other)}; give "
                    f"{option('date_order', first)} for the first, or "
                    f"{option('date_order', rival)} for the second",
                )
    return moments


def _misfit(
    texts: Sequence[str], readings: Mapping[str, Sequence[datetime.datetime | None]], refusal: Refusal
) -> LsmError:
    best = min(readings, key=lambda order: readings[order].count(None))
    text = texts[readings[best].index(None)]
    if not is_date(text):
        return refusal(text, _not_a_date(text))
    parts = ", ".join({"d": "day", "m": "month", "y": "year"}[letter] for letter in best)
    source = "that was given" if len(readings) == 1 else "of the other dates"
    return refusal(
        text, f"{quoted(text)} does not fit the order {source}: {parts}; write all the dates one way"
    )


def _not_a_date(text: str) -> str:
    return f"{quoted(text)} is no date; write it like 2024-01-31, 31 Jan 2024 or 2024-01-31 14:30+01:00"


def _spelled(moment: datetime.datetime) -> str:
    return f"{moment.day} {_MONTHS[moment.month - 1].split()[0].title()} {moment.year}"
