"""Compiling a stage for a CPU, from its jaxpr straight to LLVM. The fallback is XLA."""

from jaxprice.xla.kernels.kernel import Kernel, kernel_of, kernels_are_on

__all__ = ["Kernel", "kernel_of", "kernels_are_on"]
