"""HTML in which a string is text unless it is marked as `Html`."""

import html
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from importlib.resources import files

from pyomo_dopf.base.text import printable

# The page may load nothing and run nothing, whatever is in it.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Html(str):
    """Markup that is safe as it stands."""

    __slots__ = ()


def join(*parts: object) -> Html:
    """The parts one after another, each escaped unless it is `Html`."""
    return Html("".join(p if isinstance(p, Html) else html.escape(printable(p)) for p in parts))


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An element. The attribute `class` is given as `kind`."""
    written = "".join(
        f' {"class" if key == "kind" else key}="{join(value)}"' for key, value in attributes.items()
    )
    return Html(f"<{name}{written}>{join(*children)}</{name}>")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    """A table with a header, which scrolls if it is too large."""
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), kind="scroll")


def facts(pairs: Iterable[tuple[object, object]]) -> Html:
    """A table of names and values."""
    left = "text-align:left"  # Here and not in the style sheet, which a notebook does not get.
    rows = (tag("tr", tag("th", name, style=left), tag("td", v, style=left)) for name, v in pairs)
    return tag("table", *rows, kind="facts")


def section(title: str, *parts: Html) -> Html:
    """A section with a heading; nothing if all its parts are empty."""
    return tag("section", tag("h2", title), *parts) if any(parts) else Html()


def note(text: str) -> Html:
    """A remark in small print."""
    return tag("p", text, kind="note")


def page(title: str, *body: Html) -> str:
    """A whole document."""
    sheet = files("pyomo_dopf.results.report").joinpath("style.css").read_text(encoding="utf-8")
    head = Html(
        '<meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    )
    main = tag("main", tag("h1", title), *body, tag("footer", _maker()))
    whole = tag("head", head, tag("title", title), tag("style", Html(sheet))), tag("body", main)
    return f"<!DOCTYPE html>\n{tag('html', *whole, lang='en')}\n"


def _maker() -> str:
    try:
        return f"pyomo-dopf {metadata.version('pyomo-dopf')}"
    except metadata.PackageNotFoundError:
        return "pyomo-dopf"


def banner(good: bool, status: str, figures: Mapping[str, str], message: str = "") -> Html:
    """The status and the main figures, in large type."""
    tiles = [tag("div", tag("small", name), tag("b", text)) for name, text in figures.items()]
    first = tag("div", tag("small", "status"), tag("b", status), kind="good" if good else "bad")
    return join(tag("div", first, *tiles, kind="tiles"), message and tag("p", message, kind="bad"))


def in_notebook(*parts: Html) -> str:
    """A notebook cell's output, marked so that MathJax leaves its dollar signs alone."""
    return str(tag("div", *parts, kind="tex2jax_ignore mathjax_ignore"))
