"""Whose file it is, and what the lines above its header say."""

import re
from collections.abc import Iterable

from jaxprice.messages import InputError
from jaxprice.tables.parsing.fields import key, keys_of
from jaxprice.tables.vendors import BLOCK_SETTLEMENTS, VENDORS, Vendor

_KIND = r"(?i)\b(call|put)s?\b"
_TODAY = r"(?i)\b(date|as of|quoted?)\b"
_DATE = (
    r"(?i)\b(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}|\d\d?[ -]?[a-z]{3,9}[ -]?(?:\d\d){1,2}"
    r"|[a-z]{3,9} \d\d?, ?\d{4})\b"
)


def vendor_of(header: Iterable[str], title: str) -> Vendor:
    """One with nothing special about it, if the file is nobody's."""
    names = set(map(key, header))
    marked = (x for x in VENDORS if x.marks and names.issuperset(keys_of(x.marks)))
    return next((x for x in VENDORS if _found(x, title)), next(marked, Vendor("")))


def _found(vendor: Vendor, title: str) -> dict[str, set[str]]:
    found = {field: set(re.findall(pattern, title, re.MULTILINE)) for field, pattern in vendor.title.items()}
    return found if found.get("spot") else {}


def title_facts(title: str, name: str) -> dict[str, str]:
    """The spot, and perhaps the date and the ticker."""
    found = _found(vendor_of((), title), title)
    if any(len(values) > 1 for values in found.values()):
        raise InputError(f"The titles in {name} give several spots or dates; run each file by itself.")
    return {field: values.pop() for field, values in found.items() if values}


def block_facts(title: str) -> dict[str, str]:
    """What the title of one block gives: all that a file's may, or else its kind and a date."""
    if facts := title_facts(title, "one block"):
        return facts
    found = {
        field: set(re.findall(pattern, title)) for field, pattern in (("kind", _KIND), ("expiry", _DATE))
    }
    facts = {field: values.pop() for field, values in found.items() if len(values) == 1}
    if "expiry" in facts and re.search(_TODAY, title) and "exp" not in title.lower():
        facts["date"] = facts.pop("expiry")
    elif "expiry" in facts and ":" not in title.partition(facts["expiry"])[2]:  # 4:00 PM is no settlement.
        for when in (when for when, mark in BLOCK_SETTLEMENTS.items() if re.search(mark, title)):
            facts["settlement"] = when
    return facts
