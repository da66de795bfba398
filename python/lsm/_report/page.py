"""The page's HTML. Any text that is not `Markup` is escaped."""

from __future__ import annotations

import base64
import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The page may load nothing and run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Above CSS's 96, so that pictures stay sharp on dense screens.
_DOTS_PER_INCH = 150


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    opening = " ".join(
        [name, *(f'{key.rstrip("_")}="{html.escape(text)}"' for key, text in attributes.items())]
    )
    if name == "img":
        return Markup(f"<{opening}>")
    inner = "".join(child if isinstance(child, Markup) else html.escape(child) for child in children)
    return Markup(f"<{opening}>{inner}</{name}>")


def bullets(items: Iterable[str]) -> Markup:
    return tag("ul", *(tag("li", item) for item in items))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "figures") -> Markup:
    """Each row's first cell names it."""
    head = [tag("thead", tag("tr", *(tag("th", name, scope="col") for name in header)))] if header else []
    body = [
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest)) for first, *rest in rows
    ]
    return tag("div", tag("table", *head, tag("tbody", *body), class_=kind), class_="scroll")


def picture(figure: Figure, description: str, caption: str = "") -> Markup:
    content = io.BytesIO()
    figure.savefig(
        content, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight", metadata={"Software": None}
    )
    # A PNG's width in pixels is at this place in its header.
    width = int.from_bytes(content.getvalue()[16:20], "big") * 96 // _DOTS_PER_INCH
    source = "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
    image = tag("img", src=source, alt=description, width=str(width))
    return tag("figure", image, *([tag("figcaption", caption)] if caption else []))


def number(value: float) -> str:
    """Three significant digits, or all before the decimal point, with no exponent unless it is extreme."""
    if value == 0 or not math.isfinite(value) or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.3g}".replace("-", "−")
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}".replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:.0f}\N{NO-BREAK SPACE}%"


def document(title: str, byline: str, parts: Mapping[str, Sequence[str]]) -> str:
    anchors = {heading: heading.lower().replace(" ", "-") for heading in parts}
    links = [tag("a", heading, href=f"#{anchor}") for heading, anchor in list(anchors.items())[1:]]
    body = tag(
        "main",
        tag("header", tag("h1", title), tag("p", byline), tag("nav", *links)),
        *(
            tag("section", tag("h2", heading), *content, id=anchors[heading])
            for heading, content in parts.items()
        ),
    )
    style = (resources.files(__package__) / "style.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{tag('title', title)}\n<style>\n{style}</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )
