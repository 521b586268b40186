"""Complex channels to take away."""

from pathlib import Path

from mmwgis._wording import counted
from mmwgis.scenario.options import File
from mmwgis.simulation.channels import ChannelSet
from mmwgis.simulation.outcome import Outcome


class Channels:
    """What `Result.channels` found. The manual's page for researchers has the conventions.

    Attributes
    ----------
    paths : DataFrame
        A row for each path: `path`, `station`, `user`, its row `pair` in `pairs`, `kind`,
        `has_phase`, the complex `gain`, `delay_ns` and the four angles.
    pairs : DataFrame
        Each `station` and `user` with a path between them, and how the station's array faces.
    matrices : ndarray
        Complex, by pair, subcarrier, the user's element and the station's element.
    carrier_hz : float
        The carrier frequency.
    offsets_hz : ndarray
        The subcarriers, from the carrier.
    bs_elements, ue_elements : ndarray
        Each element's place to the right and up, in wavelengths.

    Examples
    --------
    >>> import mmwgis
    >>> channels = mmwgis.run("helsinki", size=150).channels("8x4", "2x1", subcarriers=16)
    >>> channels.matrices.shape[1:]
    (16, 2, 32)
    """

    def __init__(self, found: ChannelSet, outcome: Outcome) -> None:
        self._found, self._credit, self._read = found, outcome.site.credit, outcome.inputs.files
        self.paths, self.pairs, self.matrices = found.paths, found.pairs, found.matrices
        self.carrier_hz, self.offsets_hz = found.carrier_hz, found.offsets_hz
        self.bs_elements, self.ue_elements = found.bs_elements, found.ue_elements

    def __repr__(self) -> str:
        paths, shape = counted(len(self.paths), "path"), self.matrices.shape
        return f"<mmwgis.Channels: {paths}, matrices of {' × '.join(map(str, shape))}>"

    def save(self, file: File, *, force: bool = False) -> Path:
        """Write all this as plain arrays, whole or not at all.

        Parameters
        ----------
        file : str or path
            `.npz` for NumPy, or `.mat` for MATLAB, in which `pair` counts from 1.
        force : bool, default False
            Also overwrite a file that mmwgis did not write or that was changed since.

        Returns
        -------
        Path
            The file.

        Examples
        --------
        >>> import tempfile, numpy, mmwgis
        >>> channels = mmwgis.run("helsinki", size=150).channels()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     with numpy.load(channels.save(f"{folder}/channels.npz")) as arrays:
        ...         arrays["gain"].dtype
        dtype('complex128')
        """
        from mmwgis.export.documents.matrices import write_channels

        write_channels(self._found, Path(file).expanduser(), self._credit, self._read, force=force)
        return Path(file)
