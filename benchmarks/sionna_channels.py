"""Complex gains and matrices beside Sionna RT's: python -m benchmarks.sionna_channels.

The scene is that of `sionna_walls`. Sionna works in single precision, which is worth degrees of
the carrier's phase, so the walls' phase is also compared alone. Matrices are compared for the
pairs between which both find the same paths. The exit status is 1 if a median is off.
"""

import sys

import numpy as np
import pandas as pd

import mmwgis
from benchmarks.sionna_scene import rt
from benchmarks.sionna_walls import CASES, RAYS, helsinki, paired, sionna_paths
from mmwgis.readers.site import load_site
from mmwgis.scenario.load import changed

BS, UE = (4, 2), (2, 2)
"""Elements across and up."""
SUBCARRIERS = 8
PAIR = ["station", "user"]


def sionna_matrices(
    scene: rt.Scene, polarization: str, offsets_hz: np.ndarray, convergence_deg: float
) -> np.ndarray:
    """Return (user, station, subcarrier, element, element) for arrays that face true north."""
    orders = []
    for end, (across, up) in ("rx", UE), ("tx", BS):
        array = rt.PlanarArray(
            num_rows=up, num_cols=across, pattern="iso", polarization=polarization[0].upper()
        )
        setattr(scene, f"{end}_array", array)
        _, left, above = array.normalized_positions.numpy()
        orders.append(np.lexsort((-left, above)))
    for radio in (*scene.transmitters.values(), *scene.receivers.values()):
        radio.orientation = [float(np.radians(90 + convergence_deg)), 0, 0]
    paths = rt.PathSolver()(scene, max_depth=2, samples_per_src=RAYS, refraction=False)
    found = paths.cfr(offsets_hz.astype(np.float32), normalize_delays=False, out_type="numpy")
    return found[:, orders[0]][:, :, :, orders[1], 0].transpose(0, 2, 4, 1, 3)


def main() -> int:
    """Print the median and the 99th percentile of each difference, in each case."""
    scenario, scene = helsinki()
    convergence_deg, is_off = load_site(scenario).convergence_deg, False
    for frequency_ghz, polarization in CASES:
        radio = {"radio.frequency_ghz": frequency_ghz, "radio.polarization": polarization}
        result = mmwgis.run(changed(scenario, radio), mac="su")
        ours = result.channels(*("{}x{}".format(*one) for one in (BS, UE)), subcarriers=SUBCARRIERS)
        paths = pd.DataFrame(result.paths).merge(ours.paths[["path", "gain"]])
        theirs = sionna_paths(scene, frequency_ghz, polarization)
        both = paired(paths, theirs, convergence_deg)
        ratio = both["gain"] / both["their_field"]
        cycles = (
            frequency_ghz * both["delay_ns"],
            frequency_ghz * both["their_length_m"] / 0.299792458,
        )
        counts = [table.groupby(PAIR).size() for table in (both, paths, theirs)]
        same = pd.concat(counts, axis=1).fillna(0).nunique(axis=1) == 1
        pairs = ours.pairs[same[pd.MultiIndex.from_frame(ours.pairs[PAIR])].to_numpy()]
        matrices = sionna_matrices(scene, polarization, ours.offsets_hz, convergence_deg)
        matrices = matrices[pairs["user"].astype(int), pairs["station"].astype(int)]
        gaps = {
            "amplitude, dB": 20 * np.log10(abs(ratio)),
            "walls' phase, degrees": np.angle(ratio * np.exp(2j * np.pi * cycles[0]), deg=True),
            "whole phase, degrees": np.angle(ratio * np.exp(2j * np.pi * cycles[1]), deg=True),
            "matrices, % of their norm": 100
            * np.linalg.norm(
                (ours.matrices[pairs.index] - matrices).reshape(len(pairs), -1), axis=1
            )
            / np.linalg.norm(matrices.reshape(len(pairs), -1), axis=1),
        }
        found = f"{len(both)} of {len(paths)} paths, {len(pairs)} pairs"
        print(f"{frequency_ghz} GHz, {polarization}: {found}")
        for (name, gap), most in zip(gaps.items(), (0.01, 0.1, 5, 10), strict=True):
            median, high = np.quantile(abs(gap), [0.5, 0.99])
            print(f"  {name}: {median:.4f}, {high:.4f}")
            is_off |= median > most
    return int(is_off)


if __name__ == "__main__":
    sys.exit(main())
