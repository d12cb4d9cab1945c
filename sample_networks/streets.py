"""A sample town's streets, with invented names, as a utility's GIS would export them."""

import json
from collections import defaultdict

import numpy as np
import shapely

from sample_networks.samples import TOWN_CRS
from sample_networks.town import ORIGIN, TownPlan

_VERGE = np.array([3.0, -2.5])  # m: mains lie beside a street's centre line
_NAMES = {  # by district: the endings that it favours, and the names of its streets, longest street first
    "old": (
        "Street Lane Road",
        "High Mill Church Market Bridge Castle Chapel Station School Abbey Corn Sheep Silver Tanner Cooper "
        "Baker Forge Guild Priory Friar Crown King Queen Bell Well Cross Malt Wool Salt Mason Glover Dyer "
        "Weaver Fuller Draper Saddler Chandler Potter Carter Almshouse "
        "Granary Tithe Pound Bailey Cloister Minster Fletcher Pump",
    ),
    "east": (
        "Avenue Road Drive",
        "Oak Ash Elm Beech Birch Cedar Maple Rowan Hazel Holly Larch Lime Poplar Chestnut Hawthorn Sycamore "
        "Walnut Cherry Laurel Aspen Juniper Linden Yew Pine Spruce Hornbeam Mulberry Orchard "
        "Damson Quince Medlar",
    ),
    "heights": (
        "Terrace Rise Crescent",
        "Beacon Summit Ridge Heather Gorse Bracken Quarry Windmill Prospect Highfield Moor Crag Fell Cairn "
        "Upland Tor Scar Bank",
    ),
    "river": (
        "Walk Way Road",
        "Ferry Wharf Meadow Willow Osier Reed Weir Lock Ford Marsh Brook Barge Sedge Rush Eel Otter Quay "
        "Towpath Sluice Island",
    ),
    "close": (
        "Close Court Mews",
        "Wren Robin Finch Lark Linnet Swift Swallow Martin Heron Kestrel Merlin Falcon Plover Curlew Snipe "
        "Teal Mallard Swan Dove Thrush Starling Pipit Siskin Dunlin Avocet Bittern Crane Raven Rook Jay "
        "Magpie Owl Tern Puffin Petrel Gannet Grebe Coot Rail Quail Clover Daisy Poppy Primrose Violet "
        "Bluebell Foxglove Campion Sorrel Teasel Thistle Vetch Yarrow Tansy Mallow Orchid Iris Aster Fern",
    ),
}


def town_streets(plan: TownPlan) -> str:
    """The text of a GeoJSON file, in the model's own coordinate system."""
    pieces = defaultdict(list)
    for (first, last, bends), way in zip(plan.pipes, plan.ways, strict=True):
        points = np.array([plan.points[first], *bends, plan.points[last]]) + ORIGIN + _VERGE
        pieces[way].append(points.round(1))
    by_district: dict[str, list[shapely.LineString]] = defaultdict(list)
    for (district, _), lines in pieces.items():
        joined = shapely.line_merge(shapely.MultiLineString(lines))
        by_district[district.split()[-1]] += list(shapely.get_parts(joined))
    features = []
    for district, (endings, stems) in _NAMES.items():
        streets = sorted(by_district[district], key=lambda line: (-round(line.length), line.bounds))
        for at, line in enumerate(streets):
            lap, stem = divmod(at, len(stems.split()))
            name = f"{stems.split()[stem]} {endings.split()[(stem + lap) % 3]}"
            geometry = {"type": "LineString", "coordinates": min(list(line.coords), list(line.coords)[::-1])}
            features.append(
                json.dumps({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
            )
    crs = json.dumps({"type": "name", "properties": {"name": TOWN_CRS}})
    return f'{{"type": "FeatureCollection", "crs": {crs}, "features": [\n' + ",\n".join(features) + "\n]}\n"
