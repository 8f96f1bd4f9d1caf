"""Faker's names and filler words, which are loaded only when a table needs them."""

import importlib
import unicodedata
from functools import cache
from typing import Literal

Script = Literal["LATIN", "CYRILLIC", "GREEK", "ARABIC", "HEBREW", "DEVANAGARI", "CJK", "HANGUL"]
NameKind = Literal["first", "last"]

# With many languages' names, an invented person seldom has a real one's by chance.
_LOCALES: dict[Script, tuple[str, ...]] = {
    "LATIN": (
        *("en_US", "en_GB", "en_IE", "en_IN", "de_DE", "fr_FR", "es_ES", "it_IT", "nl_NL"),
        *("pt_BR", "sv_SE"),
    ),
    "CYRILLIC": ("ru_RU",),
    "GREEK": ("el_GR",),
    "ARABIC": ("ar_AA",),
    "HEBREW": ("he_IL",),
    "DEVANAGARI": ("hi_IN",),
    "CJK": ("zh_CN",),
    "HANGUL": ("ko_KR",),
}
_LONGEST_FILLER = 7  # letters, so that it is about as long as English is


def script_of(text: str) -> Script:
    letter = next(filter(str.isalpha, text), "a")
    name = unicodedata.name(letter, "").split(" ")[0]
    return next((script for script in _LOCALES if script == name), "LATIN")


@cache
def known_names(kind: NameKind, script: Script) -> frozenset[str]:
    modules = (importlib.import_module(f"faker.providers.person.{n}") for n in _LOCALES[script])
    return frozenset(
        name for module in modules for name in getattr(module.Provider, f"{kind}_names")
    )


@cache
def names_to_use(kind: NameKind, script: Script) -> list[str]:
    """Single words, and in the Latin script only those that any encoding can hold."""
    usable = (name for name in known_names(kind, script) if name.isalpha())
    return sorted(n for n in usable if script != "LATIN" or (n.isascii() and n.istitle() and n[1:]))


@cache
def filler_words() -> list[str]:
    words = importlib.import_module("faker.providers.lorem.la").Provider.word_list
    return sorted({word for word in words if 1 < len(word) <= _LONGEST_FILLER})
