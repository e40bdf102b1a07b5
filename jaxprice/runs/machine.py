"""The device that a process computes on."""

import jax

from jaxprice.messages import InputError


def use_device(device: str | None) -> None:
    """JAX takes the GPUs if there are any, so asking for them only checks that it did."""
    if device is None:
        return
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if (found := jax.default_backend()) != device:
        remedy = "; install the cuda extra and a driver, or leave --device out" * (device == "gpu")
        raise InputError(
            f"--device {device} was asked for, but JAX finds no {device.upper()}, only {found}{remedy}."
        )
