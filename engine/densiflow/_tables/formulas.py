"""A leading apostrophe keeps a spreadsheet from running a user's text as a formula."""

import re
from typing import Any

import pyarrow.compute as pc

GUARDED = "an apostrophe before a formula's sign was dropped. `tidy=false` stops that."

# Text that has apostrophes before the sign gets one more, so that reading can always take one off.
_FORMULA = r"^'*[=+@\t\r-]"
_PHONE = r"[-+][-+(). 0-9]*"
_AMOUNT = r"[-+][$€£¥]?[0-9][0-9.,: ]*([eE][-+]?[0-9]+)? ?[A-Za-z%°$€£¥]{0,8}"
_HARMLESS = f"^({_PHONE}|{_AMOUNT})$"
_NEGATIVE = r"^'+-[0-9.]+$"  # no release has guarded this


def as_cell(text: str) -> str:
    is_safe = re.fullmatch(_HARMLESS, text) or re.fullmatch(_NEGATIVE, text)
    return f"'{text}" if re.match(_FORMULA, text) and not is_safe else text


def is_risky(texts: Any) -> Any:
    """Those that `as_cell` would change."""
    starts = pc.match_substring_regex(texts, _FORMULA)
    if not pc.any(starts).as_py():
        return starts
    return pc.and_not(starts, pc.match_substring_regex(texts, f"{_HARMLESS}|{_NEGATIVE}"))


def is_guarded(text: str) -> bool:
    return text.startswith("'") and as_cell(text) != text


def guarded_raw_cell(raw: str) -> str:
    """Of a cell as a file has it, with any quotes. One that has its guard stays as it is."""
    quote = '"' * raw.startswith('"')
    text = raw.removeprefix(quote).removesuffix(quote)
    return (
        raw if is_guarded(text) or as_cell(text) == text else f"{quote}'{raw.removeprefix(quote)}"
    )
