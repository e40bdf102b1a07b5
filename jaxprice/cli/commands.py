"""The group of commands. Each is the `command` of its own module, which is loaded only when it is run."""

import gc
import importlib.abc
import os
import signal
import sys
from collections.abc import Sequence

import click

from jaxprice.cli.progress import announcing_compilation
from jaxprice.cli.spelling import in_flags
from jaxprice.messages import InputError, spelt
from jaxprice.tables.grids.archives import discard_copies
from jaxprice.tabular import printable
from jaxprice.version import __version__

COMMANDS = {
    "price": "Price a book of options, with Greeks if asked.",
    "implied-vol": "Find the volatility that each quote implies.",
    "calibrate": "Fit a model to quotes.",
    "surface": "Fit forwards and an arbitrage-free surface to a chain.",
    "risk": "Sum a book's value and Greeks, or its profit under scenarios.",
    "exercise": "Say what to exercise tonight, and what will be assigned.",
    "attribute": "Split the change between two days' books by its Greeks.",
    "boundary": "Tabulate and plot exercise boundaries.",
    "sample": "Draw a random book.",
    "study": "Compare methods for accuracy and time.",
    "benchmark": "Time each backend, and compare its prices with the CPU's.",
    "info": "Show the backend, the devices and the precision.",
}

UNUSABLE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"jaxprice.cli.{cmd_name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


def _show_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        click.echo(f"jaxprice {__version__}")
        ctx.exit()


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.option("--version", is_flag=True, expose_value=False, callback=_show_version, help="Show the version.")
def _jaxprice() -> None:
    """Price American options in batches."""


def run(arguments: Sequence[str]) -> int:
    """Runs a command and gives its exit code."""
    try:
        with (
            _jaxprice.make_context("jaxprice", list(arguments) or ["--help"]) as context,
            announcing_compilation(),
        ):
            _jaxprice.invoke(context)
        return 0
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        return _fail(error.format_message(), UNUSABLE)
    except InputError as error:
        return _fail(spelt(error, in_flags), UNUSABLE)
    except MemoryError as error:
        return _fail(f"Out of memory{': ' * bool(str(error))}{error}; try a smaller --chunk-size.", UNUSABLE)
    except BrokenPipeError:
        return PIPE_CLOSED
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno else str(error)
        return _fail(f"Cannot use {error.filename or 'a file'}: {cause}.", UNUSABLE)
    except KeyboardInterrupt:
        return _fail(
            "Interrupted. No output file was replaced, and an output folder can be resumed.", INTERRUPTED
        )
    finally:
        discard_copies()


def _fail(message: str, code: int) -> int:
    click.echo(f"jaxprice: {printable(' '.join(message.splitlines()))}", err=True)
    return code


class _NoPandas(importlib.abc.MetaPathFinder):
    def find_spec(self, fullname: str, *_: object, **__: object) -> None:
        if fullname == "pandas":
            raise ImportError(fullname)


def _spare_pandas() -> None:
    """Arrow would spend a third of a second importing pandas, to see whether a list is a Series."""
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    pyarrow.array([0.0])  # It looks once, and remembers.
    sys.meta_path.remove(finder)


def main() -> None:
    """The entry point of the process."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that unfinished files are cleared away.
    # Importing and tracing make a great many objects, and the collector would go over them again and again.
    gc.freeze()
    gc.set_threshold(100_000)
    _spare_pandas()
    # Under `python -u` the stream is raw, and a write that is cut short would pass for a whole one.
    out = sys.stdout
    sys.stdout = open(out.fileno(), "w", encoding=out.encoding, errors=out.errors, closefd=False)  # noqa: SIM115
    code = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:  # Already reported. Python would try once more as it exits, and complain.
        os._exit(code or UNUSABLE)
    if code in (INTERRUPTED, PIPE_CLOSED):
        os._exit(code)  # Python would wait for the threads that are still computing.
    sys.exit(code)
