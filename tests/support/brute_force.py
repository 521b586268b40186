"""A slow tracer that shares no geometry with the real one: it tries every sequence of walls."""

import itertools

import numpy as np
import shapely

from mmwgis.geometry.grid import CENTRE_NUDGE_M

TOUCH_M = 1e-8


def cross(a, b):
    return (np.conj(a) * b).imag


class BruteForce:
    def __init__(self, site, step_m=2.0):
        self.site, self.step_m = site, step_m
        self.origin = complex(site.grid.west_m, site.grid.north_m)
        shift = np.array([self.origin.real, self.origin.imag])
        self.shapes = shapely.transform(site.buildings.geometry.to_numpy(), lambda xy: xy - shift)
        self.spans_m = site.building_spans_m
        walls = [
            (complex(*a), complex(*b), *span_m)
            for shape, span_m in zip(
                shapely.orient_polygons(self.shapes), self.spans_m, strict=True
            )
            for ring in shapely.get_rings(shapely.get_parts(shape))
            for a, b in itertools.pairwise(ring.coords)
        ]
        self.tail, self.head, self.base_m, self.top_m = map(np.array, zip(*walls, strict=True))

    def paths(self, station, station_m, cells, height_m=1.5, max_bounces=2, max_length_m=1500):
        """Return sorted rows of (receiver, bounces, length, x, y and z of the first turn).

        `cells` may be (2, n) points, each with a height of its own.
        """
        x, y = self.site.grid.centres(cells) if cells.ndim == 1 else cells
        ends = x + 1j * y - self.origin + complex(*CENTRE_NUDGE_M)
        ends_m = self.ground_m(ends) + height_m
        rows = []
        for walls, images in self.sequences((), [station], max_bounces):
            found = self.along(walls, images, station_m, ends, ends_m)
            rows.append(
                np.hstack([found, np.full((len(found), 2), [images[-1].real, images[-1].imag])])
            )
        rows = np.concatenate(rows)
        rows = rows[rows[:, 2] <= max_length_m]
        rows = rows[np.lexsort((rows[:, 2], rows[:, 1], rows[:, 0]))]
        # Two buildings may share a stretch of wall, and the path off it counts once.
        repeated = np.zeros(len(rows), bool)
        for back in range(1, 9):
            repeated[back:] |= np.abs(rows[back:] - rows[:-back]).max(axis=1, initial=0) < 1e-5
        return rows[~repeated, :6]

    def sequences(self, walls, images, more):
        yield walls, images
        if more:
            facing = cross(self.head - self.tail, images[-1] - self.tail) < 0
            for wall in np.flatnonzero(facing):
                along = (self.head[wall] - self.tail[wall]) / abs(self.head[wall] - self.tail[wall])
                image = self.tail[wall] + along**2 * np.conj(images[-1] - self.tail[wall])
                yield from self.sequences((*walls, wall), [*images, image], more - 1)

    def along(self, walls, images, station_m, ends, ends_m):
        receiver, points, heights = np.arange(len(ends)), [ends], [ends_m]
        for wall, image in zip(walls[::-1], images[:0:-1], strict=True):
            tail, side, ray = self.tail[wall], self.head[wall] - self.tail[wall], points[0] - image
            with np.errstate(all="ignore"):
                share = cross(tail - image, side) / cross(ray, side)
                place = cross(tail - image, ray) / cross(ray, side)
                height = station_m + share * (heights[0] - station_m)
                hit = (share > 0) & (share < 1) & (place > 0) & (place < 1)
                hit &= (height < self.top_m[wall]) & (height > self.base_m[wall])
                hit &= (1 - share) * np.abs(ray) > TOUCH_M
                points, heights = [image + share * ray, *points], [height, *heights]
            if not hit.any():
                return np.empty((0, 6))
            receiver = receiver[hit]
            points, heights = [p[hit] for p in points], [h[hit] for h in heights]
        points = [np.full(len(receiver), images[0]), *points]
        heights = [np.full(len(receiver), station_m), *heights]
        clear, length_m = np.ones(len(receiver), bool), 0.0
        for (a, a_m), (b, b_m) in itertools.pairwise(zip(points, heights, strict=True)):
            clear &= self.over_buildings(a, a_m, b, b_m) & self.over_ground(a, a_m, b, b_m)
            length_m += np.hypot(np.abs(b - a), b_m - a_m)
        turn = points[1]
        columns = receiver, np.full(len(receiver), len(walls)), length_m, turn.real, turn.imag
        return np.column_stack([*columns, heights[1]])[clear]

    def over_buildings(self, a, a_m, b, b_m):
        """A leg is blocked if it crosses a wall between its base and top, goes through a
        roof or an underside, or starts inside a building.
        """
        ray, side, gap = (b - a)[:, None], self.head - self.tail, self.tail - a[:, None]
        with np.errstate(all="ignore"):
            share, place = cross(gap, side) / cross(ray, side), cross(gap, ray) / cross(ray, side)
            at_m = a_m[:, None] + share * (b_m - a_m)[:, None]
            under = (at_m < self.top_m) & (at_m > self.base_m)
            inner = np.minimum(share, 1 - share) * np.abs(ray) > TOUCH_M
        blocked = (inner & (place > 0) & (place < 1) & under).any(axis=1)
        start = a + (b - a) / np.abs(b - a) * np.minimum(np.abs(b - a) / 2, 1e-7)
        for shape, (base_m, roof_m) in zip(self.shapes, self.spans_m, strict=True):
            inside = shapely.contains_xy(shape, start.real, start.imag)
            blocked |= inside & (a_m < roof_m) & (a_m > base_m)
            for level_m in base_m, roof_m:
                through = (a_m - level_m) * (b_m - level_m) < 0
                at = (
                    (a + (b - a) * (level_m - a_m) / (b_m - a_m))[through]
                    if through.any()
                    else a[:0]
                )
                blocked[through] |= shapely.contains_xy(shape, at.real, at.imag)
        return ~blocked

    def over_ground(self, a, a_m, b, b_m):
        if self.site.ground is None:
            return True
        steps = np.ceil(np.abs(b - a) / self.step_m)[:, None]
        share = np.minimum(np.arange(1, steps.max() + 1) / steps, 1)
        ground_m = self.ground_m(a[:, None] + share * (b - a)[:, None])
        return (a_m[:, None] + share * (b_m - a_m)[:, None] >= ground_m).all(axis=1)

    def ground_m(self, points):
        return self.site.ground_m((points + self.origin).real, (points + self.origin).imag)
