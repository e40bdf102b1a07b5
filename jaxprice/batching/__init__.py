"""Broadcasting, padding, chunks and devices: from functions of a block of rows to a function of a batch."""

from jaxprice.batching.alone import first_value_alone
from jaxprice.batching.batch import Batch
from jaxprice.batching.card import CardChunk
from jaxprice.batching.derivatives import WithJacobian, row_jacobian
from jaxprice.batching.devices import cores, where_inputs_are
from jaxprice.batching.failures import unknown_where
from jaxprice.batching.pipeline import run
from jaxprice.batching.programs import Target, why_xla
from jaxprice.batching.routine import Routine
from jaxprice.batching.stage import Outcome, Stage, Traits
from jaxprice.batching.threads import ahead, in_threads

__all__ = [
    "Batch",
    "CardChunk",
    "Outcome",
    "Routine",
    "Stage",
    "Target",
    "Traits",
    "WithJacobian",
    "ahead",
    "cores",
    "first_value_alone",
    "in_threads",
    "row_jacobian",
    "run",
    "unknown_where",
    "where_inputs_are",
    "why_xla",
]
