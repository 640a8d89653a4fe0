"""A figure as SVG whose text stays text, so that the browser's fonts supply any letter.

matplotlib does this only through settings that the whole process shares.
"""

import io
import re
from typing import Any

from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from rich.cells import cell_len

_POINTS_PER_INCH, _RASTER_DPI = 72, 100
_ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}


class _Renderer(RendererSVG):
    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        font = get_font(findfont(prop))  # measuring a letter that it lacks would warn
        s = "".join(
            character if font.get_char_index(ord(character)) else "M" * cell_len(character)
            for character in s
        )
        return super().get_text_width_height_descent(s, prop, False)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        anchor, share = _ANCHORS["left" if mtext is None else mtext.get_horizontalalignment()]
        shift = share * self.get_text_width_height_descent(s, prop, False)[0]
        family = (
            "DejaVu Sans Mono, monospace"
            if "monospace" in prop.get_family()
            else "DejaVu Sans, sans-serif"
        )
        style = f"font: {prop.get_weight()} {prop.get_size_in_points():g}px {family}"
        place = f"translate({x:.2f} {y:.2f}) rotate({-angle:g}) translate({shift:.2f} 0)"
        look = {"style": style, "fill": to_hex(gc.get_rgb()), "text-anchor": anchor}
        self.writer.element("text", s, {**look, "transform": place, "xml:space": "preserve"})

    draw_tex = draw_text


class _Canvas(FigureCanvasSVG):
    def get_renderer(self) -> _Renderer:
        """For the layout to measure with."""
        return _Renderer(*self.figure.bbox.size, io.StringIO())


def svg_of(figure: Figure) -> bytes:
    _Canvas(figure)
    figure.set_dpi(_POINTS_PER_INCH)
    text, (width, height) = io.StringIO(), figure.get_size_inches()
    renderer = _Renderer(*figure.bbox.size, text, None, _RASTER_DPI, metadata={"Date": None})
    figure.draw(MixedModeRenderer(figure, width, height, _RASTER_DPI, renderer))  # type: ignore[arg-type]
    renderer.finalize()
    names: dict[str, str] = {}  # matplotlib's are random
    pattern = r'(?<=["#])(m|p|h|image|C\w+_)[0-9a-f]{10}\b'
    return re.sub(
        pattern, lambda match: names.setdefault(match[0], f"n{len(names)}"), text.getvalue()
    ).encode()
