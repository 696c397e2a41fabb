# SPDX-License-Identifier: GPL-3.0-or-later
"""The paths of Remote ID drones and the positions of their operators, as GeoJSON or GPX."""

import json
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .devices import utc
from .lines import printable
from .parser import Packet
from .recent import remember

MAX_DRONES, MAX_POINTS = 1024, 100_000
_FACTS = ("id_type", "aircraft_type", "operator_id", "description", "operator_location_type")
_RECENT_POINTS = 4


class Point(NamedTuple):
    longitude: float
    latitude: float
    altitude: float | None
    timestamp: float | None = None
    time: float = 0.0
    unix_time: float | None = None
    order: int = 0  # Times begin again with each recording.

    @property
    def coordinates(self) -> list[float]:
        return [value for value in self[:3] if value is not None]


@dataclass(eq=False)
class Drone:
    name: str
    facts: dict[str, Any] = field(default_factory=dict)
    points: list[Point] = field(default_factory=list)
    operator: Point | None = None
    clock: float | None = None  # The drone's own Unix time at a packet time of zero.

    def date_of(self, point: Point) -> str | None:
        """A position is stamped with the seconds past the hour, and the hour is taken from elsewhere."""
        near = (
            point.unix_time if point.unix_time is not None or self.clock is None else self.clock + point.time
        )
        if near is None:
            return None
        return utc(near + (point.timestamp - near + 1800) % 3600 - 1800 if point.timestamp else near)


class Tracks:
    """Give it described packets. A drone goes by its address until its identifier has been heard."""

    def __init__(self) -> None:
        self.drones: OrderedDict[str, Drone] = OrderedDict()
        self._names: OrderedDict[str, str] = OrderedDict()  # By address.
        self._points, self._order = 0, count()
        self.dropped_drones = self.dropped_points = 0

    def _drone_of(self, address: str | None, fields: dict[str, Any]) -> Drone | None:
        earlier = self.drones.get(self._names.get(address or "", ""))
        name = fields.get("id") or (earlier.name if earlier else address)
        # One drone may send identifiers of two types in turn.
        if earlier and earlier.facts.get("id_type") not in (None, fields.get("id_type")):
            name = earlier.name
        if not name:
            return None
        drone = self.drones.setdefault(name, Drone(name))
        self.drones.move_to_end(name)
        if earlier and earlier is not drone and earlier.name == address:
            del self.drones[earlier.name]
            unseen = {point[:4] for point in earlier.points} - {point[:4] for point in drone.points}
            merged = drone.points + [point for point in earlier.points if point[:4] in unseen]
            self._points += len(merged) - len(drone.points) - len(earlier.points)
            drone.points = sorted(merged, key=lambda point: point.order)
            drone.facts, drone.operator = earlier.facts | drone.facts, earlier.operator or drone.operator
            drone.clock = earlier.clock or drone.clock
        if address:
            remember(self._names, address, name)
        return drone

    def add(self, packet: Packet) -> None:
        fields = packet.get("remote_id")
        if not fields or not (drone := self._drone_of(packet.get("address"), fields)):
            return
        drone.facts = {key: fields[key] for key in _FACTS if key in fields} | drone.facts
        if "address" in packet:
            drone.facts["address"] = packet["address"]
        if "system_time" in fields:
            drone.clock = fields["system_time"] - packet["time"]
        if "operator_latitude" in fields:
            place = fields["operator_longitude"], fields["operator_latitude"]
            drone.operator = Point(*place, fields.get("operator_altitude_m"))
        for message in [each for each in fields.get("repeated", ()) if "latitude" in each] or [fields]:
            if "latitude" in message:
                self._add_point(drone, message, packet)
        self._keep_bounds()

    def _add_point(self, drone: Drone, message: dict[str, Any], packet: Packet) -> None:
        date = packet.get("unix_time") if drone.clock is None else drone.clock + packet["time"]
        place = message["longitude"], message["latitude"], message.get("altitude_m")
        point = Point(*place, message.get("timestamp_s"), packet["time"], date, next(self._order))
        # Each message is sent on three channels, and often on two PHYs.
        recent = drone.points[-_RECENT_POINTS if point.timestamp else -1 :]
        if all(point[:4] != other[:4] for other in recent):
            drone.points.append(point)
            self._points += 1

    def _keep_bounds(self) -> None:
        if len(self.drones) > MAX_DRONES:
            shortest = min(list(self.drones.values())[:-1], key=lambda drone: len(drone.points))
            self._points -= len(self.drones.pop(shortest.name).points)
            self.dropped_drones += 1
        if self._points > MAX_POINTS:
            points = max((drone.points for drone in self.drones.values()), key=len)
            before = len(points)
            del points[1:-1:2]
            self._points -= before - len(points)
            self.dropped_points += before - len(points)


def geojson(drones: Iterable[Drone]) -> bytes:
    def feature(kind: str, coordinates: object, /, **properties: object) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = []
    for drone in drones:
        facts = {"id": drone.name, **drone.facts}
        if path := [point.coordinates for point in drone.points]:
            shape = ("LineString", path) if len(path) > 1 else ("Point", path[0])
            times = {
                "times": [drone.date_of(point) for point in drone.points],
                "heard_s": [round(point.time, 3) for point in drone.points],
            }
            features.append(feature(*shape, role="drone", **facts, **times))
        if drone.operator:
            features.append(feature("Point", drone.operator.coordinates, role="operator", **facts))
    return json.dumps({"type": "FeatureCollection", "features": features}).encode() + b"\n"


def gpx(drones: Iterable[Drone]) -> bytes:
    def add(
        parent: ElementTree.Element, tag: str, point: Point | None, **texts: object
    ) -> ElementTree.Element:
        place = {"lat": f"{point.latitude:.7f}", "lon": f"{point.longitude:.7f}"} if point else {}
        element = ElementTree.SubElement(parent, tag, place)
        for name, text in {"ele": point and point.altitude, **texts}.items():
            if text is not None:
                ElementTree.SubElement(element, name).text = printable(str(text))
        return element

    root = ElementTree.Element(
        "gpx", version="1.1", creator="gr-deeptrellis", xmlns="http://www.topografix.com/GPX/1/1"
    )
    described = [(drone, ", ".join(f"{k}: {v}" for k, v in drone.facts.items())) for drone in drones]
    for drone, facts in described:  # The schema wants the waypoints first.
        if drone.operator:
            add(root, "wpt", drone.operator, name=f"Operator of {drone.name}", desc=facts)
    for drone, facts in described:
        if drone.points:
            segment = add(add(root, "trk", None, name=drone.name, desc=facts), "trkseg", None)
            for point in drone.points:
                add(segment, "trkpt", point, time=drone.date_of(point))
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def track_format(path: str) -> Callable[[Iterable[Drone]], bytes]:
    if path.lower().endswith((".geojson", ".json")) or path in ("-", "/dev/stdout"):
        return geojson
    if path.lower().endswith(".gpx"):
        return gpx
    raise ValueError(f"the tracks file {path} must end in .gpx or .geojson")
