"""Longitude and latitude as kilometres on a plane, so that distance means the same in every direction."""

import re
from collections.abc import Sequence

import numpy as np

from bnp_ecology.errors import DataError

_EARTH_RADIUS = 6371.0
# Within this many kilometres of the centre, no distance is stretched by more than 7%.
_FARTHEST = 4000.0
_LONGITUDE, _LATITUDE = {"lon", "long", "lng", "longitude"}, {"lat", "latitude"}


def _words(label: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", label)}


def _look_like_degrees(points: np.ndarray) -> bool:
    """A patch that is small for its distance from the origin, within the range of degrees."""
    reach, extent = np.abs(points).max(axis=0), np.ptp(points, axis=0).max()
    in_range = reach.max() <= 180 and reach.min() <= 90
    return bool(in_range and reach.max() > 2 * extent and (points != points.round()).any())


class Projection:
    """Azimuthal equidistant, about the centre of the data. Other coordinates pass through as they are."""

    def __init__(self, labels: Sequence[str], points: np.ndarray, degrees: bool | None, about: str) -> None:
        self.labels, self._about, self._axes = list(labels), about, np.zeros(0)
        is_longitude, is_latitude = (
            [bool(_words(each) & names) for each in labels] for names in (_LONGITUDE, _LATITUDE)
        )
        are_plain = all(re.fullmatch(r"[\w.` ]+", label) for label in labels)
        are_named = are_plain and any(is_longitude) and any(is_latitude) and np.abs(points).max() <= 360
        if len(labels) == 1 and degrees:
            raise DataError(f"{about} needs both longitude and latitude for degrees=True.")
        if len(labels) == 1 or degrees is False:
            return
        if not (degrees or are_named):
            if _look_like_degrees(points):
                raise DataError(
                    f"{about} has coordinates that look like degrees, in which a step east is shorter than a "
                    "step north. If they are, put the longitude first and add degrees=True; if not, add "
                    "degrees=False."
                )
            return
        self.order = [1, 0] if is_latitude[0] or is_longitude[1] else [0, 1]
        up = self._on_sphere(points).mean(axis=0)
        up /= np.linalg.norm(up)
        east = np.cross([0, 0, 1], up) + np.array([1e-12, 0, 0])
        east /= np.linalg.norm(east)
        self._axes = np.column_stack([east, np.cross(up, east), up])
        if np.linalg.norm(self(points), axis=1).max() > _FARTHEST:
            raise DataError(
                f"{about} has places over {_FARTHEST:,.0f} km from their centre, too far for a flat map. "
                "Check the coordinates, or project them yourself and add degrees=False."
            )

    @property
    def is_used(self) -> bool:
        return bool(self._axes.size)

    def _on_sphere(self, points: np.ndarray) -> np.ndarray:
        longitude, latitude = np.radians(points[:, self.order]).T
        if (np.abs(latitude) > np.pi / 2).any() or (np.abs(longitude) > 2 * np.pi).any():
            raise DataError(
                f"{self._about} takes degrees, but has a latitude beyond 90 or a longitude beyond 360. "
                "The longitude comes first, unless the names say otherwise."
            )
        across = np.cos(latitude)
        return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if not self.is_used:
            return points
        turned = self._on_sphere(points) @ self._axes
        sine = np.maximum(np.linalg.norm(turned[:, :2], axis=1, keepdims=True), 1e-300)
        return _EARTH_RADIUS * np.arctan2(sine, turned[:, 2:]) * (turned[:, :2] / sine)
