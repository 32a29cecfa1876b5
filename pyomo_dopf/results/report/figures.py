"""Plots as SVG inside a page."""

import base64
import io
import re
import warnings
from collections.abc import Callable

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from pyomo_dopf.results.plots.style import NothingToPlot
from pyomo_dopf.results.report.markup import Html, tag

HALF = (5.6, 3.3)
"""The size in inches of a figure that takes half the width of the page."""
WIDE = 2 * HALF[0]
_BITMAP_DPI = 160
_SMALL_BITMAP = 50_000
# Text stays text, which the browser draws in any script and can search.
_SETTINGS = {"svg.fonttype": "none", "font.size": 9.5}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_TAG = re.compile(r"<[^>]*>")


def figure(caption: str, draw: Callable[[Axes], object], size: tuple[float, float] = HALF) -> Html:
    """What `draw` draws, under its caption; nothing if the result lacks what it shows."""
    stream = io.StringIO()
    # The salt makes the identifiers repeatable, and different in each figure of a page.
    settings = {**_SETTINGS, "svg.hashsalt": caption}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = Figure(figsize=size, layout="constrained")
        try:
            draw(canvas.add_subplot())
        except NothingToPlot:
            return Html()
        canvas.savefig(stream, format="svg", dpi=_BITMAP_DPI, metadata=_NO_METADATA)
    svg = stream.getvalue()
    svg = _TAG.sub(lambda found: _shortened(found[0]), svg[svg.index("<svg") :])
    wide = "wide" if size[0] > HALF[0] else "half"
    return tag("figure", tag("figcaption", caption), Html(svg), kind=wide)


def _shortened(element: str) -> str:
    """A tag without what HTML has no use for: namespaces, groups' names and spare digits."""
    if element.startswith("<g "):
        element = re.sub(r' id="[^"]*"', "", element)
    elif element.startswith("<svg"):
        element = re.sub(r' xmlns(:\w+)?="[^"]*"', "", element)
    elif element.startswith("<image"):
        element = re.sub(r'(?<=base64,)[^"]*', lambda found: _in_fewer_colours(found[0]), element)
    elif element.startswith(("<path", "<use")) and "transform" not in element:
        element = re.sub(r"(\.\d\d)\d+", r"\1", element.replace(" \n", " "))
    return element


def _in_fewer_colours(encoded: str) -> str:
    """A large PNG on white with a palette, in a third of the bytes."""
    if len(encoded) < _SMALL_BITMAP:
        return encoded
    image, stream = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    flat = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    fewer = flat.quantize(method=Image.Quantize.FASTOCTREE)
    # Rounding must not tint the background.
    fewer.putpalette([255 if level > 250 else level for level in fewer.getpalette() or ()])
    fewer.save(stream, "PNG")
    return base64.b64encode(stream.getvalue()).decode()


def gallery(*figures: Html) -> Html:
    """Figures side by side, as far as there is room."""
    return tag("div", *figures, kind="gallery") if any(figures) else Html()
