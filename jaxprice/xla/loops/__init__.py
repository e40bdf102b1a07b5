"""Fusing a program's elementwise operations into fewer loops than XLA would, in a fraction of its time."""

from jaxprice.xla.loops.lowering import AVAILABLE, in_loops

__all__ = ["AVAILABLE", "in_loops"]
