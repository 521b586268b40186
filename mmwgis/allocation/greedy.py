"""The paper's Algorithm 1, as printed."""

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import kernel
from mmwgis.allocation.interference import (
    Couplings,
    State,
    add_link,
    empty_state,
    fill_gains,
    sinr_if_added,
    spares_others,
)


def greedy(couplings: Couplings, candidates: Ints) -> State:
    """Take each candidate link in turn, unless it or an earlier one would fall under the floor."""
    state = empty_state(couplings)
    _take_in_turn(couplings, state, candidates, np.empty(len(couplings.user)))
    return state


@kernel
def _take_in_turn(couplings: Couplings, state: State, candidates: Ints, gains: Floats) -> None:
    for turn in range(len(candidates)):
        link = candidates[turn]
        station = couplings.channel.station[link]
        if (
            state.link[couplings.user[link]] < 0
            and state.beams[station] < couplings.max_beams[station]
            and sinr_if_added(couplings, state, link) >= couplings.rate.sinr_min
        ):
            fill_gains(couplings, link, gains)
            if spares_others(couplings, state, link, gains):
                add_link(couplings, state, link, gains)
