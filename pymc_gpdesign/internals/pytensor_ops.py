"""The classes of PyTensor's operations that rows are traced through, from its inner modules."""

from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import special
from pytensor.tensor.basic import Alloc, ARange, Join
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.subtensor import Subtensor

__all__ = [
    "ALONG_AN_AXIS",
    "ELEMENTWISE",
    "REDUCING",
    "ARange",
    "Alloc",
    "Blockwise",
    "CheckAndRaise",
    "Join",
    "Subtensor",
]


def _if_present(*names: str) -> list[type]:
    """Return those of these Ops that exist. PyTensor 2 writes them out in simpler ones."""
    return [getattr(special, name) for name in names if hasattr(special, name)]


ELEMENTWISE = (Elemwise, *_if_present("LogAddExp", "XLogY", "XLog1PY"))
# These two kinds have an `axis`. The first drops it, and the second keeps its input's shape.
REDUCING = (CAReduce, *_if_present("LogSumExp"))
ALONG_AN_AXIS = (special.Softmax, special.LogSoftmax, CumOp)
