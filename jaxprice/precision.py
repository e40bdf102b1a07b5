"""Importing this turns on JAX's 64-bit mode, unless the environment has decided already."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)
