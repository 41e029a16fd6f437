"""A picture of effective curves, as an SVG file that needs no library."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import BAR
from hmmpetsc.model.effective_curves import UpscaledCurves

MOST_BLOCKS_DRAWN = 12
_COLOURS = ("#0072b2", "#d55e00", "#009e73")
"""For x, y and z."""
# In pixels.
_PANEL = 300
_LEFT = 70
_TOP = 56


class _Line(NamedTuple):
    saturation: Floats
    heights: Floats
    """From 0 at the foot of a panel to 1 at its top."""
    colour: str


def curves_as_svg(curves: UpscaledCurves) -> str:
    """Of some blocks that are spread evenly over the live ones."""
    dim = curves.centres.shape[-1]
    count = curves.levels.size
    live = curves.blocks_to_show()
    blocks = live[np.linspace(0, len(live) - 1, min(len(live), MOST_BLOCKS_DRAWN)).round().astype(np.int64)]
    saturation, pressure = (each.reshape(count, -1)[blocks] for each in (curves.saturation, curves.capillary_pressure))
    panels = []
    for title, tensors in zip(("Wetting kr", "Non-wetting kr"), curves.relative_permeabilities(), strict=True):
        by_block = zip(saturation, tensors.reshape(count, -1, dim, dim)[blocks], strict=True)
        lines = [_Line(s, kr[:, axis, axis], _COLOURS[axis]) for s, kr in by_block for axis in range(dim)]
        panels.append((title, lines, [f"{tick:g}" for tick in np.linspace(0, 1, 5)]))
    panels.append(_pressure_panel(saturation, pressure / BAR))

    width = len(panels) * (_PANEL + _LEFT) + 20
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{_PANEL + _TOP + 50}" font-size="13" '
        'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>',
        f'<text x="{_LEFT}" y="20">Effective curves of {len(blocks)} of {count:,} blocks, along',
        *(f'<tspan fill="{_COLOURS[axis]}" font-weight="bold"> {"xyz"[axis]}</tspan>' for axis in range(dim)),
        "</text>",
    ]
    for number, panel in enumerate(panels):
        parts += [f'<g transform="translate({_LEFT + number * (_PANEL + _LEFT)} {_TOP})">', *_panel(*panel), "</g>"]
    return "\n".join([*parts, "</svg>\n"])


def _pressure_panel(saturation: Floats, pressure: Floats) -> tuple[str, list[_Line], list[str]]:
    """On a logarithmic scale, if Pc is positive throughout."""
    is_logarithmic = pressure.min() > 0
    values = np.log10(pressure) if is_logarithmic else pressure
    span = np.ptp(values) or 1.0
    lines = [_Line(s, (each - values.min()) / span, "#1c2430") for s, each in zip(saturation, values, strict=True)]
    ticks = values.min() + span * np.linspace(0, 1, 5)
    return "Capillary pressure, bar", lines, [f"{tick:.3g}" for tick in (10**ticks if is_logarithmic else ticks)]


def _panel(title: str, lines: list[_Line], tick_labels: list[str]) -> Iterator[str]:
    yield f'<text y="-10" font-weight="bold">{title}</text>'
    yield f'<text x="{_PANEL / 2}" y="{_PANEL + 38}" text-anchor="middle">wetting saturation</text>'
    for fraction, label in zip(np.linspace(0, 1, len(tick_labels)), tick_labels, strict=True):
        at = _PANEL * fraction
        yield f'<path d="M{at} 0V{_PANEL}M0 {at}H{_PANEL}" stroke="#d8dde5"/>'
        yield f'<text x="{at}" y="{_PANEL + 18}" text-anchor="middle">{fraction:g}</text>'
        yield f'<text x="-6" y="{_PANEL - at + 4}" text-anchor="end">{label}</text>'
    for line in lines:
        points = " ".join(f"{_PANEL * x:.1f},{_PANEL * (1 - y):.1f}" for x, y in zip(*line[:2], strict=True))
        # Curves that coincide stay visible, since those of later axes are thinner.
        width = 3 - _COLOURS.index(line.colour) if line.colour in _COLOURS else 1.5
        yield f'<polyline points="{points}" fill="none" stroke="{line.colour}" stroke-width="{width}"/>'
