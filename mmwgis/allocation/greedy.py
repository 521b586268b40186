"""The paper's Algorithm 1, as printed."""

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import kernel
from mmwgis.allocation.interference import (
    Network,
    State,
    add_link,
    empty_state,
    fill_gains,
    sinr_if_added,
    spares_others,
)


def greedy(network: Network, candidates: Ints) -> State:
    """Take each candidate link in turn, unless it or an earlier one would fall under the floor."""
    state = empty_state(network)
    _take_in_turn(network, state, candidates, np.empty(len(network.user)))
    return state


@kernel
def _take_in_turn(network: Network, state: State, candidates: Ints, gains: Floats) -> None:
    for turn in range(len(candidates)):
        link = candidates[turn]
        station = network.channel.station[link]
        if (
            state.link[network.user[link]] < 0
            and state.beams[station] < network.max_beams[station]
            and sinr_if_added(network, state, link) >= network.rate.sinr_min
        ):
            fill_gains(network, link, gains)
            if spares_others(network, state, link, gains):
                add_link(network, state, link, gains)
