"""The allocators' rates and gaps, and `evaluate`'s time: python -m benchmarks.allocation."""

from functools import partial

import numpy as np

from benchmarks.common import city, prepare, print_machine, timed
from mmwgis import load_scenario, run
from mmwgis.allocation.bound import sum_rate_bound_mbps
from mmwgis.allocation.channel import Channel, build_channel
from mmwgis.allocation.schemes import allocate
from mmwgis.allocation.sectors import by_sector
from mmwgis.radio.equipment import Radio
from mmwgis.scenario.settings import AllocationSettings, Mac
from mmwgis.simulation.simulate import placed_stations

DROPS = 5
ALLOCATORS = {
    "greedy": AllocationSettings(),
    "sum_rate": AllocationSettings(allocator="refined"),
    "fairness": AllocationSettings(allocator="refined", objective="fairness"),
}


def drops(name: str, antenna: str) -> tuple[Radio, list[Channel]]:
    """Return the default network of a city, and the channels of some drops of users."""
    scenario = load_scenario(**city(name), bs_antenna=antenna, ue_antenna=antenna)
    prepared = prepare(scenario)
    network = prepared.network(placed_stations(prepared))
    paths = (network.trace_users(prepared.site, prepared.drop(seed))[0] for seed in range(DROPS))
    return network.radio, [build_channel(network.radio, some) for some in paths]


def compare(label: str, radio: Radio, channels: list[Channel], mac: Mac) -> None:
    """Print a line for each allocator. The percentile is over users that a path reaches."""
    means_mbps, users = [], sum(len(one.start) - 1 for one in channels)
    bound_mbps = (
        sum(sum_rate_bound_mbps(radio, one, sdma=mac == "sdma") for one in channels) / users
    )
    networks = [by_sector(radio, one) for one in channels]
    alone = [allocate(one, "su", ALLOCATORS["greedy"]).rate_mbps for one in networks]
    print(f"{label:<20}{mac:<6}bound {bound_mbps:,.0f}, SU {np.concatenate(alone).mean():,.0f}")
    for name, settings in ALLOCATORS.items():
        runs = [timed(partial(allocate, one, mac, settings), 1) for one in networks]
        rate_mbps = np.concatenate([found.rate_mbps for _, found in runs])
        covered = np.concatenate([found.covered for _, found in runs])
        means_mbps.append(rate_mbps.mean())
        print(
            f"{label:<20}{mac:<6}{name:<10}{rate_mbps.mean():>8,.0f}"
            f"{means_mbps[-1] / means_mbps[0]:>8.2f}{np.percentile(rate_mbps[covered], 5):>8,.0f}"
            f"{np.mean([seconds for seconds, _ in runs]) * 1e3:>8.1f}"
            f"{1 - means_mbps[-1] / bound_mbps:>8.1%}"
        )


def time_evaluate() -> None:
    """Print what one call takes on Frankfurt's users."""
    for preset in "paper", "nr-28ghz":
        result = run(**city("frankfurt"), preset=preset)
        for mac, links in result.links.groupby("mac"):
            own = links.filter(["user", "path", "group"])
            seconds = timed(partial(result.evaluate, own, mac), 99)[0]
            print(f"evaluate, {preset}, {mac}, {len(own)} users: {1e3 * seconds:.1f} ms")


def main() -> None:
    """Print the times of `evaluate`, and the table."""
    print_machine()
    time_evaluate()
    print(f"{'':<36}{'Mbit/s':>8}{'gain':>8}{'5 %':>8}{'ms':>8}{'gap':>8}")
    for name in "frankfurt", "seoul":
        for antenna in "ideal-10", "8x8":
            radio, channels = drops(name, antenna)
            for mac in "sdma", "tdma":
                compare(f"{name} {antenna}", radio, channels, mac)


if __name__ == "__main__":
    main()
