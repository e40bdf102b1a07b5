"""Broadcasting, padding, chunks and devices: from functions of a block of rows to a function of a batch."""

from jaxprice.batching.batch import Batch
from jaxprice.batching.chunks import cores
from jaxprice.batching.derivatives import row_jacobian
from jaxprice.batching.pipeline import run
from jaxprice.batching.routine import Routine
from jaxprice.batching.stage import Outcome, Stage, Traits

__all__ = ["Batch", "Outcome", "Routine", "Stage", "Traits", "cores", "row_jacobian", "run"]
