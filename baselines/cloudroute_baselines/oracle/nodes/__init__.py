"""One node at a time, which takes little work at any number of nodes.

This folder offers the `NodeChain` of a node's job count and the regime, the Lagrangian relaxation
that is built from such chains, the banded elimination that solves them, and a node's loss rate.
"""

from ._banded import band_distribution, relative_values
from ._loss_rate import loss_and_slope
from ._node_chain import Admission, NodeChain, node_chains, unlimited_chain
from ._relaxation import relax
