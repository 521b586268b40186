"""A measured antenna pattern."""

from dataclasses import dataclass

import numpy as np

from mmwgis._arrays import Floats


@dataclass(frozen=True, eq=False)
class Pattern:
    """Two cuts through an antenna's pattern, each in dB under its own peak.

    Attributes:
        gain_dbi: The peak gain.
        frequency_ghz: What the pattern was measured at, if the file says.
        azimuth_deg: Rising, clockwise from boresight as seen from above, within one turn.
        azimuth_cut_db: The loss at each of those.
        elevation_deg: Rising from −90 to 90, positive upward.
        elevation_cut_db: The loss at each of those.
    """

    gain_dbi: float
    frequency_ghz: float | None
    azimuth_deg: Floats
    azimuth_cut_db: Floats
    elevation_deg: Floats
    elevation_cut_db: Floats

    def azimuth_loss_db(self, azimuth_deg: Floats) -> Floats:
        """Return the horizontal cut at any azimuths."""
        return np.interp(azimuth_deg, self.azimuth_deg, self.azimuth_cut_db, period=360)

    def elevation_loss_db(self, elevation_deg: Floats) -> Floats:
        """Return the vertical cut at any elevations; it is level past the poles."""
        return np.interp(elevation_deg, self.elevation_deg, self.elevation_cut_db)

    @property
    def peak_azimuth_deg(self) -> float:
        """Where the beam points, from −180 to 180."""
        return _peak_deg((self.azimuth_deg + 180) % 360 - 180, self.azimuth_cut_db)

    @property
    def peak_elevation_deg(self) -> float:
        """Where the beam points; negative for an electrical downtilt."""
        return _peak_deg(self.elevation_deg, self.elevation_cut_db)


def _peak_deg(angle_deg: Floats, loss_db: Floats) -> float:
    """Return the strongest sample's angle; of a flat top, the one nearest its middle."""
    top_deg = angle_deg[loss_db == loss_db.min()]
    top = np.exp(1j * np.radians(top_deg))
    # The slight pull towards boresight settles a top that is flat all round.
    middle = top.sum() + 1e-6
    return float(top_deg[np.argmax((top * np.conj(middle)).real)])
