"""The flags that commands share. Each decorator folds its flags into one argument of the command."""

import datetime
import difflib
import functools
import re
from collections.abc import Callable, Iterable
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click

from jaxprice.cli.spelling import flag
from jaxprice.messages import InputError, quoted
from jaxprice.methods.base import Method
from jaxprice.methods.registry import METHODS, build, settings_of
from jaxprice.runs.run import Run
from jaxprice.tables.layouts.reading import Reading
from jaxprice.tables.parsing.dates import Closing
from jaxprice.tables.parsing.fields import CHOICES, MODEL_FIELDS, NAMES, NUMBERS, PARAMETERS

Command = Callable[..., Any]


def folding(name: str, fold: Callable[..., Any], *options: click.Option) -> Callable[[Command], Command]:
    """A decorator that adds the options, and passes `fold` of their values to the command as `name`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def folded(**values: Any) -> Any:
            own = {str(option.name): values.pop(str(option.name)) for option in options}
            return command(**values, **{name: fold(**own)})

        folded.__click_params__ = [*getattr(command, "__click_params__", []), *reversed(options)]  # type: ignore[attr-defined]
        return folded

    return decorate


def option(*names: str, **settings: Any) -> click.Option:
    return click.Option(names, **settings)


def choose(word: str, choices: Iterable[str], what: str) -> str:
    """The choice that a word names, with hyphens for underscores if the user likes."""
    choices = list(choices)
    for choice in choices:
        if choice.replace("_", "-") == word.strip().lower().replace("_", "-"):
            return choice
    nearest = difflib.get_close_matches(word.lower(), choices, 1)
    hint = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(choices) or 'none'}."
    raise InputError(f"{quoted(word)} is not {what}; {hint}")


def pairs(texts: Iterable[str], form: str) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"Write {form}, not {quoted(text)}.")
    return [(name, value) for name, _, value in (text.partition("=") for text in texts)]


_FILLS = {
    "kind": CHOICES["kind"].capitalize() + ".",
    "spot": "A number, or 'implied' to take it from put-call parity.",
    "strike": "",
    "maturity": "In years; inf is a perpetual option.",
    "expiry": "With --date, in place of the maturity.",
    "date": "The day of valuation, with its time if you like, or 'today'.",
    "rate": "Continuously compounded, as 0.04 or 4%.",
    "dividend_yield": "Likewise; 0 by default.",
    "exercise": CHOICES["exercise"].capitalize() + ".",
    "exercise_times": "The years or dates of Bermudan exercise.",
    "model": CHOICES["model"].capitalize() + ".",
    **{p: "For " + ", ".join(m for m, own in MODEL_FIELDS.items() if p in own) + "." for p in PARAMETERS},
}


def _reading(**flags: Any) -> Reading:
    given = {field: flags[field].strip() for field in _FILLS if flags[field] is not None}
    if flags["future"]:
        given["future"] = "true"
    if given.get("date", "").lower() == "today":
        given["date"] = datetime.date.today().isoformat()
    if "model" in given:
        given["model"] = choose(given["model"], MODEL_FIELDS, "a model")
    try:
        "text".encode(flags["encoding"] or "utf-8")
    except LookupError:
        raise InputError(f"{quoted(flags['encoding'])} is not an encoding; try cp1252 or utf-16.") from None
    columns = pairs(flags["column"], "--column FIELD=NAME")
    percent = [word for words in flags["percent"] for word in words.split(",") if word != "none"]
    return Reading(
        given=given,
        columns={choose(field, NAMES, "a field"): name for field, name in columns},
        percent=tuple(choose(word, NUMBERS, "a field") for word in percent) if flags["percent"] else None,
        decimal={"point": ".", "comma": ","}.get(flags["decimal"]),
        day_first={"dmy": True, "mdy": False}.get(flags["date_order"]),
        closing=_closing(flags["closing_time"]),
        **{name: flags[name] for name in ("encoding", "sheet", "dividends", "rate_curve")},
    )


def _closing(text: str | None) -> Closing:
    if text is None:
        return Closing()
    try:
        if found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?: +(\S+))?", text.strip()):
            return Closing(3600 * int(found[1]) + 60 * int(found[2]), ZoneInfo(found[3] or Closing.zone).key)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        pass
    raise InputError(f"--closing-time must be like 16:00 or '17:30 Europe/Berlin', not {quoted(text)}.")


fit_flag = click.option("--fit", metavar="FILE", help="Take the model from what calibrate wrote.")
book_flags = folding(
    "reading",
    _reading,
    *(
        option(flag(field), metavar="VALUE", help=f"Fills the column. {text}")
        for field, text in _FILLS.items()
    ),
    option("--future", is_flag=True, help="Fills the column. The spot is a futures price."),
    option("--dividends", metavar="FILE", help="Cash dividends for the whole book: time (or date) and cash."),
    option("--rate-curve", metavar="FILE", help="Zero rates for the whole book: time (or date) and rate."),
    option(
        "--column", multiple=True, metavar="FIELD=NAME", help="Names a field's column; FIELD= names none."
    ),
    option("--percent", multiple=True, metavar="FIELDS", help="The columns that are in percent, or 'none'."),
    option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 03/04/2026."),
    option("--closing-time", metavar="TIME", help=f"What a bare date stands for.  [default: {Closing()}]"),
    option("--encoding", metavar="NAME", help="The code page of text that is not Unicode."),
    option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)


def _method(
    method: str, accuracy: str | None, boundary: str | None, setting: tuple[str, ...]
) -> Method | None:
    name = choose(method, METHODS, "a method")
    written = {"accuracy": accuracy, "boundary": boundary} | dict(pairs(setting, "--set NAME=VALUE"))
    known, what = settings_of(METHODS[name]), f"a setting of --method {name}"
    settings = {choose(key, known, what): text for key, text in written.items() if text is not None}
    if name == "auto" and not settings:
        return None
    try:
        return build(METHODS[name], settings)
    except (TypeError, ValueError) as error:
        raise InputError(f"--method {name}: {error}.") from None


method_flags = folding(
    "method",
    _method,
    option("--method", default="auto", show_default=True, metavar="NAME", help=f"{', '.join(METHODS)}."),
    option("--accuracy", type=click.Choice(["fast", "default", "high"]), help="For auto and integral."),
    option(
        "--boundary", metavar="FAMILY", help="For first-passage: polynomial:6, root-polynomial:4, cjm, ..."
    ),
    option("--set", "setting", multiple=True, metavar="NAME=VALUE", help="Any other setting of the method."),
)

_OUTPUT = (
    option("-o", "--output", metavar="PATH", help="A .csv, .parquet or .xlsx file, or a folder of parts."),
    option("--part-format", type=click.Choice(["parquet", "csv"]), help="Of a folder.  [default: parquet]"),
    option("--resume", is_flag=True, help="Compute only the parts that the output folder lacks."),
    option("--chunk-size", type=click.IntRange(min=1), metavar="ROWS", help="Rows in a chunk and in a part."),
    option(
        "--cluster", metavar="ADDRESS", help="Compute on this Dask scheduler's workers; 'local' starts some."
    ),
)
output_flags = folding("run", Run, *_OUTPUT)
run_flags = folding(
    "run",
    Run,
    *_OUTPUT,
    option("--device", type=click.Choice(["cpu", "gpu"]), help="By default, the GPUs if there are any."),
    option("--precision", type=click.Choice(["double", "single"]), default="double", show_default=True),
    option("--strict", is_flag=True, help="Exit with 1 if any row fails."),
)
