"""Limits on monitored quantities. A quantity is a weighted sum of branch flows, and of DC lines' powers.

There are Q of them: first the L branches themselves, in their order, and then the flowgates. A limit's *side* is +1
for the upper one and -1 for the lower one.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints, Sparse, no_indices


@dataclass(frozen=True)
class Limits:
    """Every array is (Q,); infinity stands for no limit. The branches of one quantity lie in one island."""

    weights: Sparse  # (Q, L)
    rating_mw: Floats  # the flow at 100 % loading; infinite for a flowgate
    normal_mw: Floats  # the upper limit in the nominal and the corrected states
    emergency_mw: Floats  # the upper limit after an outage
    normal_min_mw: Floats  # the lower limits, which for a branch mirror the upper ones unless an angle sets them
    emergency_min_mw: Floats  # a branch's always mirrors its upper one
    tolerance_mw: Floats  # accepted overload
    asset: Ints  # the table row it belongs to, numbered from 0: a three-winding transformer has three branches
    link_weights: Sparse  # (Q, G) on the injections at DC lines' ends, which no response moves

    def __len__(self) -> int:
        return len(self.asset)

    @property
    def flowgates(self) -> Ints:
        """The quantities that are not branches."""
        return np.arange(self.weights.shape[1], len(self))

    @property
    def asset_count(self) -> int:
        return int(self.asset.max(initial=-1)) + 1

    @property
    def has_normal(self) -> Flags:
        return np.isfinite(self.normal_mw) | np.isfinite(self.normal_min_mw)

    @property
    def has_emergency(self) -> Flags:
        return np.isfinite(self.emergency_mw) | np.isfinite(self.emergency_min_mw)

    def normal_excess(self, value_mw: Floats) -> Floats:
        """(Q,) how far each value lies outside its normal limits; negative inside."""
        return np.maximum(value_mw - self.normal_mw, self.normal_min_mw - value_mw)

    def normal_bound(self, quantity: Ints, side: Ints) -> Floats:
        """The most that ``side * value`` may be."""
        return np.where(side > 0, self.normal_mw[quantity], -self.normal_min_mw[quantity])

    def emergency_bound(self, quantity: Ints, side: Ints) -> Floats:
        """The most that ``side * value`` may be after an outage."""
        return np.where(side > 0, self.emergency_mw[quantity], -self.emergency_min_mw[quantity])

    def normal_after_outages(self) -> Limits:
        """With limits after outages that are broken wherever a normal one is. A branch gets its tighter side."""
        upper, lower = self.normal_mw.copy(), self.normal_min_mw.copy()
        branches = slice(self.weights.shape[1])
        upper[branches] = np.minimum(upper[branches], -lower[branches])
        lower[branches] = -upper[branches]
        return replace(self, emergency_mw=upper, emergency_min_mw=lower)

    def worst_by_asset(self, values: Floats) -> Floats:
        """From all quantities, or from the branches alone."""
        worst = np.zeros(self.asset_count)
        np.maximum.at(worst, self.asset[: len(values)], values)
        return worst


@dataclass(frozen=True)
class OutageLimits:
    """A list of limits after outages: one side of one quantity in one contingency each."""

    quantity: Ints
    side: Ints
    contingency: Ints

    def __len__(self) -> int:
        return len(self.quantity)

    def __getitem__(self, chosen: Ints | Flags | slice) -> OutageLimits:
        return OutageLimits(self.quantity[chosen], self.side[chosen], self.contingency[chosen])

    @property
    def keys(self) -> Ints:
        """A number that is equal for equal entries."""
        return (self.contingency << 24) + self.side_keys

    @property
    def side_keys(self) -> Ints:
        """A number that is equal for the same side of the same quantity."""
        return self.quantity * 2 + (self.side > 0)

    @staticmethod
    def join(*parts: OutageLimits) -> OutageLimits:
        names = ("quantity", "side", "contingency")
        return OutageLimits(
            *(np.concatenate([no_indices(), *(getattr(part, name) for part in parts)]) for name in names)
        )

    def distinct(self) -> OutageLimits:
        return self[np.unique(self.keys, return_index=True)[1]]

    def without(self, others: OutageLimits) -> OutageLimits:
        return self[~np.isin(self.keys, others.keys)]
