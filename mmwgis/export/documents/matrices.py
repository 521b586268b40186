"""Channels as plain arrays, for NumPy (.npz) and MATLAB (.mat)."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from pandas.api.types import is_numeric_dtype

from mmwgis.export.documents.formats import OF_CHANNELS
from mmwgis.export.folder import check_file, writing_file
from mmwgis.export.tables import known_suffix
from mmwgis.simulation.channels import CONVENTIONS, ChannelSet


def write_channels(
    found: ChannelSet, file: Path, credit: str, read: Collection[Path], *, force: bool
) -> None:
    """Write the paths' columns by their names, those of the pairs after `pair_`, and the rest."""
    for_matlab = known_suffix(file, OF_CHANNELS) == ".mat"
    columns = dict(found.paths.items()) | dict(found.pairs.add_prefix("pair_").items())
    text = object if for_matlab else str  # A cell array there, and no pickle here.
    arrays: dict[str, Any] = {
        name: own.to_numpy() if is_numeric_dtype(own) else np.array(own.tolist(), text)
        for name, own in columns.items()
    }
    arrays["pair"] = arrays["pair"] + for_matlab
    arrays |= {name: own for name, own in found._asdict().items() if name not in ("paths", "pairs")}
    arrays |= {"conventions": CONVENTIONS, "credit": credit}
    check_file(file, force=force, read=read)
    with writing_file(file, force=force) as staged, staged.open("wb") as stream:
        if for_matlab:
            from scipy.io import savemat

            savemat(stream, arrays, oned_as="column")
        else:
            np.savez(stream, **arrays)
