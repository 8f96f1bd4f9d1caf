"""Learns the layout of names, emails, addresses and free text. It keeps their punctuation and the
kind of each word, and no word of their own but a title or a word such as `Street`."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from densiflow._schema.code_patterns import dealt
from densiflow._schema.patterns import DIGITS, UPPER, Pattern, Piece, Template
from densiflow._schema.people import STREET_ENDINGS, STREET_WORDS, TITLES
from densiflow._schema.word_lists import script_of

_TOKEN = re.compile(r"[^\W\d_](?:[^\W\d_]|[\u0900-\u097f])*|\d+|.", re.DOTALL)
_SLOTS, _TEXT_SLOTS = 50, 20  # the rows over which the layouts' shares are dealt
_MOST_TOKENS = 400
_FILLER_LETTERS, _LONG_WORD = 5, 14  # a longer word, as in a script with no spaces, takes several

WordRule = Callable[[re.Match[str]], list[Piece]]


def _word(kind: Any, word: str) -> Piece:
    return Piece(kind, "upper" if word.isupper() else "lower" if word.islower() else "title")


def _letters(word: str) -> list[Piece]:
    return [Piece("one of", UPPER.lower() if letter.islower() else UPPER) for letter in word]


def _layout(text: str, rule: WordRule) -> Template:
    def pieces() -> Iterator[Piece]:
        for match in list(_TOKEN.finditer(text))[:_MOST_TOKENS]:
            if match[0].isdecimal():
                yield Piece("one of", DIGITS if match[0][0] == "0" else DIGITS[1:])
                yield from [Piece("one of", DIGITS)] * (min(len(match[0]), 20) - 1)
            else:
                yield from rule(match) if match[0][0].isalpha() else [Piece("text", match[0])]

    return tuple(pieces())


def _pattern(layouts: list[Template], slots: int, **fields: Any) -> Pattern:
    counts = dealt(sorted(layouts, key=len), slots)
    return Pattern(templates=tuple(counts), counts=tuple(counts.values()), **fields)


def name_pattern(names: Sequence[str], *, are_surnames: bool) -> Pattern:
    def rule(match: re.Match[str]) -> list[Piece]:
        word, text = match[0], match.string
        if script_of(word) in ("CJK", "HANGUL"):
            return [Piece("last", "title"), Piece("first", "title")]
        if word.lower() in TITLES and word != text:
            return [Piece("text", word)]
        if len(word) == 1:
            return _letters(word)
        before, after = text[: match.start()], text[match.end() :]
        if "," in text and text.partition(",")[2].strip(" .").lower() not in TITLES:
            is_last = "," not in before
        else:
            ends_it = all(
                w.lower() in TITLES or not w[1:] for w in re.findall(r"\w+", after.lstrip("-'"))
            )
            is_last = ((ends_it or after[:1] == "-") and bool(before)) or (
                are_surnames and not before
            )
        return [_word("last" if is_last else "first", word)]

    return _pattern([_layout(name, rule) for name in names], _SLOTS, script=script_of(names[0]))


def _reserved_domain(domain: str) -> Template:
    """With as many labels, under a name that RFC 2606 keeps from ever being anyone's."""
    if re.fullmatch(r"[a-z]+\.[a-z]+", domain, re.IGNORECASE):
        ending = domain.rpartition(".")[2].lower()
        return (Piece("text", f"example.{ending if ending in ('org', 'net') else 'com'}"),)
    labels = _layout(domain.rpartition(".")[0] or "a", lambda _: [Piece("word", "lower")])
    return *labels, Piece("text", ".example")


def email_pattern(emails: Sequence[str]) -> Pattern:
    def rule(match: re.Match[str]) -> list[Piece]:
        word = match[0]
        if len(re.findall(r"[^\W\d_]+", match.string)) == 1:  # one name would soon run out
            return [_word("first", word), _word("last", word)]
        return (
            _letters(word)
            if len(word) == 1
            else [_word("last" if match.start() else "first", word)]
        )

    layouts = []
    for email in [email for email in emails if "@" in email] or ["name@example.com"]:
        local, _, domain = email.rpartition("@")
        layouts.append((*_layout(local, rule), Piece("text", "@"), *_reserved_domain(domain)))
    return _pattern(layouts, _SLOTS)


def address_pattern(addresses: Sequence[str]) -> Pattern:
    def rule(match: re.Match[str]) -> list[Piece]:
        word = match[0]
        if word.lower() in STREET_WORDS:
            return [Piece("text", word)]
        if len(word) <= 2:
            return _letters(word)
        ending = next((end for end in STREET_ENDINGS if word.endswith(end)), None)
        return [_word("last", word), *([Piece("text", ending)] if ending else [])]

    return _pattern([_layout(address, rule) for address in addresses], _SLOTS)


def text_pattern(texts: Sequence[str]) -> Pattern:
    def rule(match: re.Match[str]) -> list[Piece]:
        if len(word := match[0]) == 1:
            return _letters(word)
        more = min(len(word), 200) // _FILLER_LETTERS - 1 if len(word) > _LONG_WORD else 0
        return [_word("word", word), *[Piece("word", "lower")] * more]

    return _pattern([_layout(text, rule) for text in texts], _TEXT_SLOTS)
