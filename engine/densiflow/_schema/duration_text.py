"""Lengths of time as people write them: `1:05:30`, `2 days 01:05:30`, `PT1H5M` and `1h 5m`."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

Smallest = Literal["minute", "second"]

_SIZES = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_CLOCK = re.compile(
    r"(?P<sign>-)?(?:(?P<days>\d{1,9})(?P<word> days?,? )(?P<plus>\+)?)?"
    r"(?P<first>\d{1,9}):(?P<next>[0-5]\d)(?::(?P<last>[0-5]\d))?(?P<fraction>[.,]\d{1,9})?",
    re.ASCII,
)
_AMOUNT = r"\d{1,9}(?:\.\d{1,9})?"
_ISO = re.compile(
    rf"(?P<sign>-)?P(?=.*\d)(?:(?P<days>{_AMOUNT})D)?"
    rf"(?:T(?:(?P<hours>{_AMOUNT})H)?(?:(?P<minutes>{_AMOUNT})M)?(?:(?P<seconds>{_AMOUNT})S)?)?",
    re.ASCII,
)
_WORDS = {
    "days": "d|days?",
    "hours": "h|hrs?|hours?",
    "minutes": "m|mins?|minutes?",
    "seconds": "s|secs?|seconds?",
}
_LETTERED = re.compile(
    r"(?P<sign>-)?(?=\d)"
    + "".join(
        rf"(?:(?P<{unit}>{_AMOUNT})(?P<after_{unit}> ?(?:{words})) ?)?"
        for unit, words in _WORDS.items()
    ),
    re.ASCII,
)
_BARE = re.compile(r"-?\d{1,15}(\.\d*)?([eE][-+]?\d\d?)?", re.ASCII)


def _on_a_clock(match: re.Match[str], smallest: Smallest) -> float:
    fraction = float((match["fraction"] or "0").replace(",", "."))
    clock = 60 * int(match["first"]) + int(match["next"])
    if match["last"]:
        clock = 60 * clock + int(match["last"])
    elif smallest == "minute" and not match["fraction"]:
        clock *= 60
    days, sign = _SIZES["days"] * int(match["days"] or 0), -1 if match["sign"] else 1
    if match["days"]:  # Python and pandas count the clock forward from a negative day
        return sign * days + clock + fraction
    return sign * (clock + fraction)


def seconds_in(text: str, smallest: Smallest, *, bare: bool = False) -> float:
    """NaN if it is no duration. With `bare`, a plain number is one of seconds."""
    text = text.strip()
    if match := _CLOCK.fullmatch(text):
        return _on_a_clock(match, smallest)
    if match := _ISO.fullmatch(text) or _LETTERED.fullmatch(text):
        total = sum(size * float(match[unit] or 0) for unit, size in _SIZES.items())
        return -total if match["sign"] else total
    return float(text) if bare and _BARE.fullmatch(text) else math.nan


def is_two_part(text: str) -> bool:
    return bool((match := _CLOCK.fullmatch(text.strip())) and not match["last"])


def is_beyond_a_clock(text: str) -> bool:
    """Whether it is a duration that is neither a time of day nor a number with one unit."""
    if match := _CLOCK.fullmatch(text := text.strip()):
        is_long = (int(match["first"]), int(match["next"])) > (24, 0)
        return bool(match["sign"] or match["days"] or is_long)
    match = _LETTERED.fullmatch(text)
    return bool(_ISO.fullmatch(text) or (match and sum(bool(match[unit]) for unit in _SIZES) > 1))


class DurationLayout(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    kind: Literal["clock", "iso", "lettered"]
    units: dict[Literal["days", "hours", "minutes", "seconds"], str] = Field(min_length=1)
    """From the largest, each with what follows its amount."""
    width: int = Field(1, ge=1, le=9)  # of a clock's first part
    decimals: int = Field(0, ge=0, le=9)
    point: Literal[".", ","] = "."
    gap: Literal["", " "] = ""
    shows_zeros: bool = False

    @classmethod
    def _of_clocks(cls, matches: list[re.Match[str]], smallest: Smallest) -> Self:
        words = [match["word"] for match in matches if match["word"]]
        fractions = [match["fraction"] for match in matches if match["fraction"]]
        units = ["hours", "minutes", "seconds"]
        if not any(match["last"] for match in matches):
            units = units[1:] if smallest == "second" or fractions else units[:2]
        return cls.model_validate(
            {
                "kind": "clock",
                "units": ({"days": max(words, key=len)} if words else {})
                | dict.fromkeys(units, ""),
                "width": min(len(match["first"]) for match in matches),
                "decimals": max(map(len, fractions), default=1) - 1,
                "point": fractions[0][0] if fractions else ".",
                "shows_zeros": len(words) == len(matches),
            }
        )

    @classmethod
    def _of_amounts(cls, matches: list[re.Match[str]]) -> Self:
        is_iso, units = matches[0].re is _ISO, dict[str, str]()
        for unit in _SIZES:
            after = Counter(
                unit[0].upper() if is_iso else m[f"after_{unit}"] for m in matches if m[unit]
            )
            units |= {unit: after.most_common(1)[0][0]} if after else {}
        amounts = [match[unit] or "" for match in matches for unit in units]
        return cls.model_validate(
            {
                "kind": "iso" if is_iso else "lettered",
                "units": units,
                "decimals": max(len(amount.partition(".")[2]) for amount in amounts),
                "gap": " " * any(re.search(r"[a-z] \d", match[0]) for match in matches),
                "shows_zeros": all(amounts),
            }
        )

    @classmethod
    def of(cls, cells: Sequence[str], smallest: Smallest) -> Self | None:
        """None if no cell has one."""
        found = [
            [match for cell in cells if (match := pattern.fullmatch(cell.strip()))]
            for pattern in (_CLOCK, _ISO, _LETTERED)
        ]
        if not (most := max(found, key=len)):
            return None
        return cls._of_clocks(most, smallest) if most is found[0] else cls._of_amounts(most)

    def _amounts(self, seconds: float) -> dict[str, str]:
        """Only the first can be negative, and only the last has decimals."""
        *larger, last = self.units
        scale = 10**self.decimals
        left, amounts = round(seconds / _SIZES[last] * scale), dict[str, str]()
        for unit in larger:
            amount, left = divmod(left, _SIZES[unit] // _SIZES[last] * scale)
            amounts[unit] = str(amount)
        fraction = f"{self.point}{left % scale:0{self.decimals}}" if self.decimals else ""
        return {**amounts, last: f"{left // scale}{fraction}"}

    def _on_a_clock(self, seconds: float) -> str:
        has_days = "days" in self.units
        amounts = self._amounts(seconds if has_days else abs(seconds))
        days = amounts.pop("days", "0")
        first, *middle, last = amounts.values()
        last = last.zfill(2 + (self.decimals and self.decimals + 1))
        clock = ":".join([first.zfill(self.width), *(part.zfill(2) for part in middle), last])
        if not has_days:
            return "-" * (seconds < 0) + clock
        word = self.units["days"]
        word = word.replace("days", "day") if "," in word and days in ("1", "-1") else word
        return f"{days}{word}{clock}" if self.shows_zeros or days != "0" else clock

    def write(self, seconds: float) -> str:
        if self.kind == "clock":
            return self._on_a_clock(seconds)
        amounts = self._amounts(abs(seconds))
        shown = [unit for unit in self.units if self.shows_zeros or amounts[unit].strip("0.")]
        parts = {unit: amounts[unit] + self.units[unit] for unit in shown or list(self.units)[-1:]}
        if self.kind == "lettered":
            return "-" * (seconds < 0) + self.gap.join(parts.values())
        days, time = parts.pop("days", ""), "".join(parts.values())
        return f"{'-' * (seconds < 0)}P{days}{'T' if time else ''}{time}"
