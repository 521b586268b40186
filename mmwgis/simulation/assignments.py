"""Links that somebody else chose: the problem that they solve, and their answer, checked."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Ints
from mmwgis._report import note
from mmwgis._wording import listed, quoted
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.allocation.schemes import (
    SCHEMES,
    Allocation,
    allocate,
    candidate_links,
    given_allocation,
)
from mmwgis.allocation.sectors import BySector, by_sector
from mmwgis.errors import InputError, SettingError
from mmwgis.radio.equipment import UNLIMITED_BEAMS, Radio
from mmwgis.radio.link import link_rates_mbps, to_db
from mmwgis.scenario.allocators import BUILT_IN, OwnAllocator, check_at_hand
from mmwgis.scenario.settings import AllocationSettings
from mmwgis.simulation.tables import kind_names, link_table, path_ids
from mmwgis.tracing.paths import Paths

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAME_LENGTH_M = 0.01


class UserPaths:
    """The paths to a network's users, on which any links can be judged."""

    def __init__(
        self, stations: GeoDataFrame, users: GeoDataFrame, paths: Paths, radio: Radio
    ) -> None:
        self.stations, self.users, self.paths, self.radio = stations, users, paths, radio
        self.channel, self.ids = build_channel(radio, paths), path_ids(paths)

    @cached_property
    def by_sector(self) -> BySector:
        """The channel of the radios."""
        return by_sector(self.radio, self.channel)

    @cached_property
    def _rows(self) -> Ints:
        """By id, each path's row."""
        return np.argsort(self.ids)

    @cached_property
    def _user_rows(self) -> dict[Any, int]:
        return {name: row for row, name in enumerate(self.users["id"])}

    @cached_property
    def candidates(self) -> Ints:
        """The rows of the paths whose links reach the floor, best first."""
        return candidate_links(self.radio, self.channel)

    def radios(self, rows: Ints) -> Ints:
        """Return the radio of the links along some paths."""
        radio: Ints = self.by_sector.channel.station[self.by_sector.links_of(rows)]
        return radio

    def links(self, allocation: Allocation) -> GeoDataFrame:
        """Return an allocation as `Outcome.links` has it."""
        return link_table(self.stations, self.users, self.paths, self.ids, self.radio, allocation)

    def allocate(
        self,
        mac: str,
        settings: AllocationSettings,
        done: Mapping[str, Allocation] | None = None,
        stored: pd.DataFrame | None = None,
    ) -> Allocation:
        """Return what the allocator chooses or, if only its name is known, what it once chose."""
        allocator = settings.allocator
        if allocator in BUILT_IN or not SCHEMES[mac].shared:
            return allocate(self.by_sector, mac, settings, done)
        if isinstance(allocator, OwnAllocator):
            assignment = allocator.function(AllocationProblem(self, mac))
            return self.allocation(assignment, mac, f"What {allocator} returned under {mac}")
        record = None if stored is None else stored[stored["mac"] == mac]
        if record is None or not self._fits(record):
            other = "With other stations, users, paths or schemes than before, this run needs"
            check_at_hand(allocator, "This run needs" if stored is None else other)
        note(f"The links are those that {allocator} chose before. --allocator chooses anew.")
        return self.allocation(record, mac, f"What {allocator} chose under {mac}")

    def allocation(self, assignment: Any, mac: str, name: str = "The assignment") -> Allocation:
        """Return what users get on the links of a frame, or refuse it with its first bad row."""
        if mac not in SCHEMES:
            raise SettingError(f"mac must be one of {', '.join(SCHEMES)}; got {quoted(mac)}.")
        if not isinstance(assignment, pd.DataFrame) or {"user", "path"} - {*assignment.columns}:
            has = (
                listed(assignment) if hasattr(assignment, "columns") else type(assignment).__name__
            )
            raise InputError(
                f"{name} must be a DataFrame with the columns user and path; got {has or 'none'}."
            )
        taken = assignment["path"].notna().to_numpy()
        if "mac" in assignment and assignment["mac"].nunique() > 1:
            taken = taken & (assignment["mac"] == mac).to_numpy(bool, na_value=False)
            if not taken.any():
                raise InputError(f"{name} has links of several schemes, and none of {mac}.")
        labels = assignment.index[taken]
        names, ids = (assignment[column].to_numpy(object)[taken] for column in ("user", "path"))

        def refuse(wrong: Bools | Array, problem: str) -> None:
            for row in np.flatnonzero(wrong)[:1]:
                where = f"row {labels[row]} (user {quoted(names[row])}, path {ids[row]})"
                raise InputError(f"{name}, {where}: {problem}.")

        user = np.array([self._user_rows.get(str(one), -1) for one in names], int)
        refuse(user < 0, "there is no such user")
        refuse(_rank(user) > 0, "that user has a link already")
        numbers = np.asarray(pd.to_numeric(ids, errors="coerce"), float)
        is_known = (numbers >= 0) & (numbers < len(self.ids)) & (numbers % 1 == 0)
        refuse(~is_known, "there is no such path. Take the ids from the column path of `paths`")
        rows = self._rows[numbers.astype(int)]
        is_own = (self.paths.start[user] <= rows) & (rows < self.paths.start[user + 1])
        refuse(~is_own, "that path leads to another user")

        radio, link, group = self.radios(rows), np.full(len(self.users), -1), None
        link[user], together = rows, radio if mac == "sdma" else np.arange(len(rows))
        if mac == "hybrid" and "group" in assignment and assignment["group"][taken].notna().any():
            numbered = pd.factorize(assignment["group"][taken], sort=True)[0]
            refuse(numbered < 0, "it has no group, as others have")
            together = radio * len(rows) + numbered
            group = np.full(len(link), -1)
            group[user] = np.unique(together, return_inverse=True)[1]
        over = _rank(together) >= (limits := self.by_sector.radio.max_beams[radio])
        for row in np.flatnonzero(over)[:1]:
            station = quoted(self.stations["id"].iloc[self.paths.station[rows[row]]])
            whose = "that sector of " * (self.by_sector.path is not None) + f"station {station}"
            refuse(over, f"{whose} is over its limit of {limits[row]} beams at once (max_beams)")
        return given_allocation(self.by_sector, mac, link, group)

    def record(self, allocation: Allocation) -> pd.DataFrame:
        """Return an assignment for every user, with enough to tell whether it fits later paths."""
        link = allocation.link if allocation.asked is None else allocation.asked
        has_link, groups = link >= 0, allocation.groups
        return pd.DataFrame(
            {
                "user": self.users["id"].array,
                "path": pd.arrays.IntegerArray(np.append(self.ids, 0)[link], ~has_link),
                "group": np.where(has_link, groups.numbers, np.nan) if groups else np.nan,
                "length_m": np.append(self.paths.length_m, np.nan)[link],
                "paths": len(self.ids),
            }
        )

    def _fits(self, record: pd.DataFrame) -> bool:
        """Tell whether a `record` was made on these paths."""
        if record["user"].tolist() != self.users["id"].tolist():
            return False
        linked = record[record["path"].notna()]
        return bool(
            (record["paths"] == len(self.ids)).all()
            and np.allclose(
                self.paths.length_m[self._rows[linked["path"].to_numpy(int)]],
                linked["length_m"],
                rtol=0,
                atol=_SAME_LENGTH_M,
            )
        )


def _rank(keys: Ints) -> Ints:
    """Return for each key how often it came before."""
    order, rank = np.argsort(keys, kind="stable"), np.empty(len(keys), int)
    rank[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return rank


class AllocationProblem:
    """What an allocator of your own is given. It returns a frame of `user` and `path`.

    It is called once for each of TDMA, SDMA and hybrid that the run has. Under hybrid, a column
    `group` says which of a radio's beams are sent together; without it, mmwgis groups them.

    Attributes
    ----------
    mac : str
        The scheme.

    Examples
    --------
    >>> import mmwgis
    >>> def strongest(problem):
    ...     return problem.paths.drop_duplicates("user")
    >>> result = mmwgis.run("helsinki", size=150, mac="su,tdma", allocator=strongest)
    >>> result.summary["macs"]["tdma"]["coverage"] == result.summary["macs"]["su"]["coverage"]
    True
    """

    def __init__(self, found: UserPaths, mac: str) -> None:
        self._found, self.mac = found, mac

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Every link that reaches the floor when alone, by falling SNR.

        The columns are `path`, `user`, `station`, `kind`, `snr_db`, `rate_mbps` at that SNR, the
        number of the `radio` whose power and air time it shares, and that radio's `max_beams`.
        """
        found, rows = self._found, self._found.candidates
        snr, radio = link_snr(found.radio, found.channel)[rows], found.radios(rows)
        limits = found.by_sector.radio.max_beams[radio]
        return pd.DataFrame(
            {
                "path": found.ids[rows],
                "user": found.users["id"].array.take(found.paths.receiver[rows]),
                "station": found.stations["id"].array.take(found.paths.station[rows]),
                "kind": kind_names(found.paths.kind[rows]),
                "snr_db": to_db(snr),
                "rate_mbps": link_rates_mbps(found.radio.rate, snr),
                "radio": radio,
                "max_beams": np.where(limits < UNLIMITED_BEAMS, limits, np.inf),
            }
        )

    @cached_property
    def coupling(self) -> "csr_array":
        """At [i, j], the power over the noise that the user on row i of `paths` gets from row j.

        That is with the whole power of j's radio in its beam, so the diagonal is the SNR.
        """
        from mmwgis.allocation.coupling import coupling_matrix

        own = self._found.by_sector
        return coupling_matrix(own.radio, own.channel, own.links_of(self._found.candidates))

    def evaluate(self, assignment: pd.DataFrame) -> GeoDataFrame:
        """Return the links of an assignment, as `Result.evaluate` does.

        Parameters
        ----------
        assignment : DataFrame
            With `user` and `path`.

        Returns
        -------
        GeoDataFrame
            A row for each user.

        Examples
        --------
        >>> import mmwgis
        >>> def better_of_two(problem):
        ...     links = problem.paths
        ...     both = links.drop_duplicates("user"), links.drop_duplicates("radio")
        ...     return max(both, key=lambda one: problem.evaluate(one)["rate_mbps"].sum())
        >>> len(mmwgis.run("helsinki", size=150, mac="tdma", allocator=better_of_two).links) > 0
        True
        """
        links = self._found.links(self._found.allocation(assignment, self.mac))
        links.insert(0, "mac", self.mac)
        return links
