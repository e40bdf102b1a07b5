"""jaxprice info."""

import platform
from importlib.util import find_spec

import click
import jax

from jaxprice.batching import cores
from jaxprice.batching.cache_folder import cache_folder
from jaxprice.runs.machine import use_device
from jaxprice.version import __version__

_EXTRAS = {"excel": "openpyxl", "cluster": "distributed"}


@click.command()
@click.option("--device", type=click.Choice(["cpu", "gpu"]), help="By default, the GPUs if there are any.")
def command(device: str | None) -> None:
    """Show what a run on this machine would use."""
    use_device(device)
    devices, settings = jax.local_devices(), jax.config.values
    facts = {
        "jaxprice": f"{__version__}, on JAX {jax.__version__} and Python {platform.python_version()}",
        "backend": jax.default_backend(),
        "devices": f"{len(devices)} ({', '.join(dict.fromkeys(found.device_kind for found in devices))})",
        "cores": cores(),
        "precision": "double (float64)"
        if settings["jax_enable_x64"]
        else "single (float32), by JAX_ENABLE_X64",
        "cache": cache_folder() or "none: it is turned off, or has no private folder",
        "extras": ", ".join(extra for extra, module in _EXTRAS.items() if find_spec(module)) or "none",
    }
    for name, fact in facts.items():
        click.echo(f"{name:<11}{fact}")
