"""The section that steps through a plan's slots, on a map or, for zones without a position, a heat map."""

from typing import Any

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.city.network import City
from ...models.fitting.outlines import Outline
from ...storage.locator import pictured_outlines, with_geojson_in
from ...storage.workspace.folder import Home
from ..planned_day import PlannedDay
from ..words import clock, percent, zone_in_sentence, zone_name
from .charts import BLUE, FONT, HOVER, INK, ORANGE, RED, RULE, literal, numbers
from .map_layers import Layers
from .map_outlines import in_km, outlines, polygons
from .page import Section

_PRICE_COLOURS = [[0, "#eef4e6"], [0.35, "#9ccdb4"], [0.7, "#3b8f9c"], [1, "#17375e"]]
_UNSERVED_COLOURS = [[0, "#f7f1ea"], [0.5, "#e8a06a"], [1, RED]]
_POTENTIAL_COLOURS = [[0, ORANGE], [0.5, "#f1f1ef"], [1, BLUE]]
_LAYOUT = {
    "font": FONT,
    "hoverlabel": HOVER,
    "dragmode": False,
    "margin": {"l": 12, "r": 12, "t": 12, "b": 58},
}
_COLOUR_BAR = {
    "orientation": "h",
    "yref": "container",
    "y": 0,
    "yanchor": "bottom",
    "thickness": 9,
    "len": 0.8,
    "outlinewidth": 0,
    "nticks": 6,
}
_LABELLED_ZONES = 25  # rows of a heat map that get a name, since each name adds to its height
_EXTREME = 3  # percent at each end of a colour scale, so that one odd zone cannot wash out the rest


def map_section(day: PlannedDay) -> Section:
    """Map the prices, unserved riders and potentials of `day`, with a slider over its slots."""
    city, layers = day.city, Layers(day)
    placed, shapes, views = _placed(city), _shapes(day), []
    if shapes and 2 * len(shapes) >= len(placed):
        placed = np.array(list(shapes))
        views.append(_map_view(placed, *polygons(shapes), "are those of zones.geojson"))
    elif len(placed):
        assert city.positions is not None
        centres = in_km(city.positions[placed])
        cells, span = outlines(placed, centres), np.ptp(centres, axis=0)
        views.append(_map_view(placed, cells, span, "are drawn around their centres"))
    unplaced = np.setdiff1d(np.arange(len(city.zones)), placed)
    if len(unplaced):
        views.append(_heat_map_view(layers, unplaced))
    zone, step = np.unravel_index(layers.unserved.argmax(), layers.unserved.shape)
    unserved, accepts = layers.unserved.sum(), layers.accepts.sum()
    answered = day.responses is not None
    if unserved > 0:
        where = zone_in_sentence(city, int(zone))
        found = "accepted found" if answered else "accept are expected to find"
        finding = (
            f"{percent(unserved, accepts)} of riders who {found} no car, most often in "
            f"{where} at {clock(city, layers.first_slots[step])}"
        )
    else:
        finding = "Every rider who accepts has a car" if accepts else "No rider accepts a price"
    if day.fair:
        meaning = "A potential is what a driver there will still net by the end of the day."
    else:
        meaning = "A driver's value is the marginal revenue of a driver there. An extra driver may add less."
    return Section(
        "Map",
        finding,
        f"The maps show the plan {day.title}, by the zone and slot in which rides begin. {meaning}",
        maps={
            "names": [literal(zone_name(city, zone)) for zone in range(len(city.zones))],
            "steps": [_step_name(layers, first) for first in layers.first_slots.tolist()],
            "start": int(step),
            "layers": _layers(layers),
            "views": views,
        },
        note=f"Each colour scale is fixed for the whole day, and is clipped at the most extreme {_EXTREME}% "
        "of values. Point at a zone to see its value.",
    )


def _layers(layers: Layers) -> list[dict[str, Any]]:
    day = layers.day
    above_mean = layers.potential - layers.potential.mean(axis=0)
    reach = _ends(np.abs(above_mean))[1]
    most = _ends(layers.unserved[layers.unserved > 0])[1]
    potential = "Potential" if day.fair else "Value"
    riders = "Expected riders" if day.responses is None else "Riders"
    potential_hover = f"{potential} %{{customdata:,.2f}}<br>%{{z:+,.2f}} against the slot's mean"
    return [
        _price_layer(layers),
        {"title": "Unserved demand", "unit": f"{riders} who accept and have no car"}
        | _layer(layers.unserved, _UNSERVED_COLOURS, (0, most), "%{z:,.1~f} unserved"),
        {"title": f"Driver {potential.lower()}", "unit": "Above or below the slot's mean over zones"}
        | _layer(above_mean, _POTENTIAL_COLOURS, (-reach, reach), potential_hover, layers.potential),
    ]


def _price_layer(layers: Layers) -> dict[str, Any]:
    """Describe the layer of prices or, for a surge plan, that of multiples."""
    if (surge := layers.day.plan.dispatch.surge) is None:
        unit = "per km" if layers.per_km else "per ride"
        caption = {"title": f"Price {unit}", "unit": "Of rides from the zone, weighted by requests"}
        return caption | _layer(layers.price, _PRICE_COLOURS, _ends(layers.price), f"%{{z:,.2f}} {unit}")
    multiple, hover, untested = layers.mean_by_step(surge.multiple), "%{z:.3~f} times the fare", None
    caption = {"title": "Multiple", "unit": "Of each trip's own fare"}
    if (surge.test_factor != 1).any():
        caption["unit"] += ", with the price test"
        hover += "<br>%{customdata:.3~f} without the test"
        untested = layers.mean_by_step(surge.multiple / surge.test_factor)
    return caption | _layer(multiple, _PRICE_COLOURS, _ends(multiple), hover, untested)


def _layer(
    shade: Floats, colours: Any, ends: tuple[float, float], hover: str, value: Floats | None = None
) -> dict[str, Any]:
    """Describe one layer for page.js. `shade` sets the colours, and `value` is an extra hover figure."""
    style = {"colorscale": colours, "zmin": ends[0], "zmax": ends[1], "colorbar": _COLOUR_BAR}
    return {
        "shade": [numbers(row, 4) for row in shade],
        "value": None if value is None else [numbers(row) for row in value],
        "style": style | {"hovertemplate": f"%{{text}}<br><b>{hover}</b><extra></extra>"},
    }


def _ends(values: Floats) -> tuple[float, float]:
    """Return the two ends of a colour scale. They differ even if all values are equal."""
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [_EXTREME, 100 - _EXTREME]).tolist() if len(known) else (0.0, 0.0)
    return (low, high) if high - low > 1e-6 * max(abs(high), 1e-3) else (min(low, 0.0), max(high, 0.0) + 1)


def _placed(city: City) -> Ints:
    """Return the zones that have a unique position, or none if fewer than two do."""
    if city.positions is None:
        return np.zeros(0, dtype=np.int64)
    known = np.flatnonzero(np.isfinite(city.positions).all(axis=1))
    _, first, count = np.unique(city.positions[known].round(5), axis=0, return_index=True, return_counts=True)
    placed = known[np.sort(first[count == 1])]
    return placed if len(placed) > 1 else placed[:0]


def _shapes(day: PlannedDay) -> dict[int, Outline]:
    """Return the polygons in the city's `zones.geojson`, by the index of their zone."""
    city = with_geojson_in(Home(day.workspace.home).city, day.city) if day.workspace else day.city
    found = pictured_outlines(city)
    return {place: found[zone] for place, zone in enumerate(city.zones) if zone in found}


def _map_view(zones: Ints, cells: dict[str, Any], span: Floats, source: str) -> dict[str, Any]:
    """Describe a map of the `cells`, whose `span` is in km. `source` completes "their outlines ..."."""
    import shapely.geometry

    wide, tall = span
    corners = shapely.get_coordinates(
        [shapely.geometry.shape(cell["geometry"]) for cell in cells["features"]]
    )
    across, up = ([float(axis.min()), float(axis.max())] for axis in corners.T)
    geo = {"visible": False, "fitbounds": False, "lonaxis": {"range": across}, "lataxis": {"range": up}}
    return {
        "kind": "map",
        "note": f"North is up. The zones span {wide:,.0f} by {tall:,.0f} km; their outlines {source}.",
        "height": 70 + round(320 * np.clip(np.ptp(up) / np.ptp(across), 0.4, 1.3)),
        "zones": zones.tolist(),
        "cells": cells,
        "marker": {"line": {"color": "#ffffff", "width": 0.6}},
        "blank": {
            "colorscale": [[0, RULE], [1, RULE]],
            "showscale": False,
            "hovertemplate": "%{text}<br>No arc leaves<extra></extra>",
        },
        "layout": _LAYOUT | {"geo": geo},
    }


def _heat_map_view(layers: Layers, zones: Ints) -> dict[str, Any]:
    city, steps = layers.day.city, len(layers.first_slots)
    rows, columns = range(0, len(zones), -(-len(zones) // _LABELLED_ZONES)), range(0, steps, -(-steps // 4))
    names = city.names or city.zones
    some = "The zones have no positions" if len(zones) == len(city.zones) else "These zones have no position"
    outline = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": INK, "width": 1.2}}
    axis = {"automargin": True, "showgrid": False, "zeroline": False, "fixedrange": True}
    step_labels = [clock(city, layers.first_slots[step]) for step in columns]
    zone_labels = [literal(names[zones[row]], 18) for row in rows]
    zone_ticks = {"ticks": "", "ticklabelstandoff": 4, "tickvals": list(rows), "ticktext": zone_labels}
    layout = {
        "margin": {"l": 0, "r": 4, "t": 28, "b": 58},
        "shapes": [outline | {"x0": -0.5, "x1": 0.5}],
        "plot_bgcolor": RULE,
        "xaxis": {**axis, "side": "top", "ticks": "outside", "tickvals": [*columns], "ticktext": step_labels},
        "yaxis": {**axis, "autorange": "reversed", **zone_ticks},
    }
    return {
        "kind": "heatmap",
        "note": f"{some} of their own on the map, so each is a row.",
        "height": 100 + max(17 * len(rows), 60),
        "zones": zones.tolist(),
        "layout": _LAYOUT | layout,
    }


def _step_name(layers: Layers, first: int) -> str:
    city = layers.day.city
    last = min(first + layers.slots_per_step, city.slots) - 1
    return f"{clock(city, first)}, " + (f"slot {first}" if first == last else f"slots {first} to {last}")
