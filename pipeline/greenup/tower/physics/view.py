"""The ground that a downward sensor sees, and how much each part of it counts.

Positions are metres east and north of the mast, on a level canopy. Angles are in degrees, and
azimuths run clockwise from north.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from greenup.errors import GreenupError

HEMISPHERE_SHARE = 0.99  # a hemispherical view has no edge, so its outline holds this much
_RAYS = 200_000  # shares come out to four decimals
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Response(NamedTuple):
    """The signal from a beam at each `angle` off the axis, in any unit. Angles rise from 0."""

    angle: np.ndarray
    signal: np.ndarray

    def share_beyond(self, limit: float) -> float:
        """The share of an even scene's signal that comes from more than `limit` off the axis."""
        angle = np.linspace(0, self.angle[-1], 2001)
        weight = np.interp(angle, self.angle, self.signal) * np.sin(np.radians(angle))
        return float(weight[angle > limit].sum() / weight.sum())


class Ellipse(NamedTuple):
    """In metres; `centre` is the distance from the mast in the direction of view."""

    centre: float
    semi_major: float
    semi_minor: float

    @property
    def area(self) -> float:
        return np.pi * self.semi_major * self.semi_minor


class Rays(NamedTuple):
    """Lines of sight: where each meets the canopy, and its share of an even scene's signal."""

    east: np.ndarray
    north: np.ndarray
    zenith: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class View:
    """A sensor `height` metres above the canopy, whose cone is `fov` degrees from edge to edge.

    A `fov` of 180 is hemispherical. Without a measured `response`, the signal falls with the cosine
    of the angle off the axis.
    """

    height: float
    off_nadir: float
    fov: float
    azimuth: float = 0.0
    response: Response | None = None

    def __post_init__(self) -> None:
        if not 0 < self.height < np.inf:
            raise GreenupError(f"the height is {self.height:g}; give metres above the canopy")
        if not 0 < self.fov <= 180:
            raise GreenupError(
                f"the field of view is {self.fov:g}°; give the full angle, above 0 and up to 180"
            )
        if not 0 <= self.off_nadir < 90:
            raise GreenupError(
                f"the angle off nadir is {self.off_nadir:g}°; give 0 (straight down) to under 90"
            )
        if not abs(self.azimuth) <= 360:
            raise GreenupError(f"the azimuth is {self.azimuth:g}°; give 0 to 360, from north")
        if self.off_nadir > 0 and (edge := self.off_nadir + self.fov / 2) >= 90:
            raise GreenupError(
                f"the cone reaches the horizon: its far edge is {edge:g}° from nadir, so the "
                "footprint has no end; tilt the sensor less, or narrow the field of view"
            )
        if self.response and self.response.angle[-1] < self.fov / 2:
            raise GreenupError(
                f"the response stops {self.response.angle[-1]:g}° off the axis; give it out to the "
                f"edge of the field of view, at {self.fov / 2:g}°"
            )

    @property
    def hemispherical(self) -> bool:
        return self.fov == 180

    @cached_property
    def ellipse(self) -> Ellipse:
        """Where the cone cuts the canopy (Jin 2015, equations 10-12)."""
        if self.hemispherical:
            radius = self.radius_holding(HEMISPHERE_SHARE)
            return Ellipse(0.0, radius, radius)
        tilt, half = np.radians([self.off_nadir, self.fov / 2])
        near, far = self.height * np.tan([tilt - half, tilt + half])
        # Equation 12, rearranged so that a narrow cone loses no digits.
        across = self.height * np.sin(half) / np.sqrt(np.cos(tilt - half) * np.cos(tilt + half))
        return Ellipse(float(far + near) / 2, float(far - near) / 2, float(across))

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """East and north of points round the ellipse, anticlockwise."""
        turn, (centre, along, across) = np.radians(np.arange(0, 360, 0.5)), self.ellipse
        return self._on_map(centre + along * np.cos(turn), -across * np.sin(turn))

    @cached_property
    def rays(self) -> Rays:
        """A sunflower spiral, which gives each ray the same solid angle."""
        steps, tilt = np.arange(_RAYS) + 0.5, np.radians(self.off_nadir)
        off_axis = 2 * np.arcsin(np.sin(np.radians(self.fov / 4)) * np.sqrt(steps / _RAYS))
        upward, right = np.sin(off_axis) * [f(steps * _GOLDEN_ANGLE) for f in (np.cos, np.sin)]
        ahead = np.cos(off_axis) * np.sin(tilt) + upward * np.cos(tilt)
        down = np.cos(off_axis) * np.cos(tilt) - upward * np.sin(tilt)
        weight = self._signal(np.degrees(off_axis))
        if not weight.sum() > 0:
            raise GreenupError("the response is zero all over the field of view; check its angles")
        return Rays(
            *self._on_map(self.height * ahead / down, self.height * right / down),
            np.degrees(np.arctan2(np.hypot(ahead, right), down)),
            weight / weight.sum(),
        )

    def density(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The signal's share per m²: the Cauchy form of equation 10, times the response."""
        tilt, bearing = np.radians([self.off_nadir, self.azimuth])
        distance = np.sqrt(east**2 + north**2 + self.height**2)
        ahead = east * np.sin(bearing) + north * np.cos(bearing)
        cosine = (ahead * np.sin(tilt) + self.height * np.cos(tilt)) / distance
        off_axis = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        rings = np.linspace(0, np.radians(self.fov / 2), 2001)
        total = 2 * np.pi * np.trapezoid(self._signal(np.degrees(rings)) * np.sin(rings), rings)
        seen = np.where(off_axis <= self.fov / 2, self._signal(off_axis), 0)
        return seen * self.height / distance**3 / total

    def share_within(self, radius: float) -> float:
        """The share of the signal from within `radius` metres of the mast."""
        return float(self.rays.weight[np.hypot(self.rays.east, self.rays.north) <= radius].sum())

    def radius_holding(self, share: float) -> float:
        """The distance from the mast within which `share` of the signal arises."""
        order = np.argsort(self.rays.zenith)
        weight = self.rays.weight[order]
        zenith = np.interp(share, np.cumsum(weight) - weight / 2, self.rays.zenith[order])
        return float(self.height * np.tan(np.radians(zenith)))

    @property
    def path_length(self) -> float:
        """The signal's mean path from the canopy, in metres (Liu et al. 2017, equation 9).

        That is the height for a narrow cone at nadir, and twice the height for a hemisphere.
        """
        return float(self.height * self.rays.weight @ (1 / np.cos(np.radians(self.rays.zenith))))

    def _signal(self, off_axis: np.ndarray) -> np.ndarray:
        if self.response is None:
            return np.cos(np.radians(off_axis))
        return np.interp(off_axis, *self.response)

    def _on_map(self, ahead: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sine, cosine = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return ahead * sine + right * cosine, ahead * cosine - right * sine


def mast_shadow(width: float, height: float) -> float:
    """The most of a hemispherical footprint that the mast can shade (Jin 2015, equation 13)."""
    return width / (10 * np.pi * height)


def blocked_view(width: float, boom: float) -> float:
    """The share of a hemispherical view that a mast `boom` metres off blocks (equation 14)."""
    if not 0 < width <= boom < np.inf:
        raise GreenupError(
            f"the mast is {width:g} m wide and the boom {boom:g} m long; the formula needs a boom "
            "at least as long as the mast is wide, both in metres"
        )
    return width / (np.pi * boom)
