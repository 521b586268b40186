"""The losses that each case of a study ran with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmwgis.radio.losses import FURTHER_LOSSES, Losses
from mmwgis.studies.setups import Deployment, Setup
from mmwgis.tracing.paths import Paths


class LossesInUse(NamedTuple):
    """A case's losses, and the columns of those in use beyond free space and walls."""

    model: Losses
    names: tuple[str, ...]


def losses_in_use(setups: Sequence[Setup]) -> list[LossesInUse]:
    """Return each case's losses. They say themselves whether they apply to its kind of paths."""
    deployments = {setup.deployment: setup for setup in setups if setup.imported is None}
    traced = {deployment: _no_paths(deployment, setup) for deployment, setup in deployments.items()}
    found = []
    for setup in setups:
        losses = setup.radio.losses
        if setup.imported is not None:
            names = list(losses.parts_db(setup.imported))
        else:
            paths = traced[setup.deployment]
            names = [
                name for name, loss in FURTHER_LOSSES.items() if loss(losses, paths) is not None
            ]
            names += losses.allowances_db
        found.append(LossesInUse(losses, tuple(names)))
    return found


def _no_paths(deployment: Deployment, setup: Setup) -> Paths:
    """Return paths to nobody, which have the same columns as the users'. A resume traces none."""
    network = deployment.prepared.network(deployment.stations, setup.radio)
    silent = network.only(np.zeros(len(deployment.stations), bool))
    return silent.trace_cells(np.empty(0, np.int64))[0]
