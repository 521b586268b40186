"""All stations but the one that is dragged, and what that one adds to them in each frame.

Corner paths reach nearly every cell of a large site, and are most of a trace. But a station is the
best only as far as the others let it be. So a frame follows them only somewhat further than the
longest that ends in a cell where it is the best.
"""

from dataclasses import replace

import numpy as np
from geopandas import GeoDataFrame

from mmwgis.editor.station_cache import BITS, KeptSite, Reach, Totals
from mmwgis.tracing.paths import CORNER, Paths
from mmwgis.tracing.receivers import Receivers

_LIVE_SHARES = ("covered_share", "los_share", "share_1_gbps")
_LEAST_CORNER_M = 200.0
_ENOUGH, _AMPLE = 1.25, 1.6
"""Times the longest useful corner path: a limit under the first is too short, and the frame is
traced again. The next trace takes the second, so that few are repeated."""


class Others:
    """The stations that stay where they are.

    Attributes:
        totals: What they give the cells.
        shares: Those of the area that a drag shows, from them alone.
    """

    def __init__(self, prepared: KeptSite, totals: Totals) -> None:
        self.totals, self.shares = totals, prepared.shares(totals, _LIVE_SHARES)
        self._prepared, self._corner_m = prepared, _LEAST_CORNER_M

    def joined_by(self, station: GeoDataFrame, cells: Receivers) -> tuple[Reach, dict[str, float]]:
        """Return where among some cells a table's one station is the best, and `shares` with it."""
        network = self._prepared.network(station)
        (launch,) = network.launches
        whole_m = min(launch.max_corner_length_m, launch.max_length_m)
        while True:
            limit_m = min(self._corner_m, whole_m)
            cut = replace(network, launches=[launch._replace(max_corner_length_m=limit_m)])
            bands = self._prepared.by_band(cut, cells, _LIVE_SHARES, self._compare)
            best, gained, lengths_m = zip(*bands, strict=True)
            self._corner_m = max(_AMPLE * max(lengths_m), _LEAST_CORNER_M)
            if limit_m >= min(_ENOUGH * max(lengths_m), whole_m):
                break
        shares = {
            name: share + sum(counts[name] for counts in gained) / len(cells.place)
            for name, share in self.shares.items()
        }
        return Reach(*map(np.concatenate, zip(*best, strict=True))), shares

    def _compare(self, reach: Reach, paths: Paths) -> tuple[Reach, dict[str, int], float]:
        """Return where a reach is best, its new cells by share, and its longest useful path."""
        is_best = reach.snr_db > np.fmax(self.totals.snr_db[reach.cell], -np.inf)
        new = reach.shares & ~self.totals.shares[reach.cell]
        gained = {name: int(np.count_nonzero(new & BITS[name])) for name in self.shares}
        is_useful = (paths.kind == CORNER) & is_best[paths.receiver]
        longest_m = float(paths.length_m[is_useful].max(initial=0))
        return Reach._make(own[is_best] for own in reach), gained, longest_m
