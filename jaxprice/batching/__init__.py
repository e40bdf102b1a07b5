"""Broadcasting, padding, chunks and devices: from functions of a block of rows to a function of a batch."""

from jaxprice.batching.alone import first_value_alone
from jaxprice.batching.batch import Batch
from jaxprice.batching.chunks import cores
from jaxprice.batching.derivatives import row_jacobian
from jaxprice.batching.pipeline import run
from jaxprice.batching.routine import Routine
from jaxprice.batching.stage import Outcome, Stage, Traits
from jaxprice.batching.threads import in_threads

__all__ = [
    "Batch",
    "Outcome",
    "Routine",
    "Stage",
    "Traits",
    "cores",
    "first_value_alone",
    "in_threads",
    "row_jacobian",
    "run",
]
