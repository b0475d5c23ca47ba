"""The user's own constraints on the nominal state, as matrices."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Floats, Ints, Sparse
from .scaling import POWER


@dataclass(frozen=True)
class UserRows:
    """R rows ``dispatch @ g + on @ u + flows @ f + own @ z <= limit_mw``. u is 1 for on, and z the user's own."""

    dispatch: Sparse  # (R, G)
    on: Sparse = field(metadata=POWER)  # (R, G) only committable units have entries
    flows: Sparse  # (R, L)
    own: Sparse  # (R, X)
    limit_mw: Floats  # (R,)
    equal: Flags  # (R,)
    sign: Floats  # (R,) -1 where the user wrote a lower limit, which is stored here with both sides negated
    item: Ints  # (R,) the constraint's position in the user's list
    row: Ints  # (R,) the position within that constraint, or -1 if it is a scalar
    own_lower: Floats = field(metadata=POWER)  # (X,)
    own_upper: Floats = field(metadata=POWER)  # (X,)

    def select(self, chosen: Flags) -> UserRows:
        names = ("dispatch", "on", "flows", "own", "limit_mw", "equal", "sign", "item", "row")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def excess_mw(self, dispatch_mw: Floats, on: Floats, flow_mw: Floats, own: Floats) -> Floats:
        """(R,) by how much each row is broken, over its largest coefficient if that is more than one."""
        matrix = sp.hstack([self.dispatch, self.on, self.flows, self.own], format="csr")
        excess = matrix @ np.r_[dispatch_mw, on, flow_mw, np.clip(own, self.own_lower, self.own_upper)] - self.limit_mw
        return np.where(self.equal, np.abs(excess), excess) / np.maximum(abs(matrix).max(axis=1).toarray(), 1.0)
