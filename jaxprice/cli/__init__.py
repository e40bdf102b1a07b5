"""The command line."""

from jaxprice.cli.commands import main, run

__all__ = ["main", "run"]
