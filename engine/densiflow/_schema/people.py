"""Recognises the columns that name or reach a person, by their values and their headings."""

import re
from collections.abc import Callable
from typing import Literal

from densiflow._schema.base import ColumnSample
from densiflow._schema.word_lists import known_names, script_of

Personal = Literal["name", "email", "phone", "address", "account"]

PEOPLE = (
    *("agent", "applicant", "attendee", "author", "borrower", "buyer", "caller", "candidate"),
    *("cashier", "client", "clinician", "coach", "consultant", "contact", "cust", "customer"),
    *("doctor", "donor", "driver", "emp", "employee", "father", "guest", "holder", "host", "kin"),
    *("manager", "member", "mother", "nurse", "officer", "operator", "owner", "parent"),
    *("participant", "passenger", "patient", "payee", "person", "physician", "player", "pupil"),
    *("recipient", "rep", "representative", "respondent", "reviewer", "salesperson", "seller"),
    *("sender", "spouse", "staff", "student", "subject", "subscriber", "supervisor", "surgeon"),
    *("teacher", "technician", "tenant", "user", "visitor", "worker", "assignee", "approver"),
    *("arzt", "fahrer", "kunde", "kunden", "mitarbeiter", "cliente", "paciente", "klant"),
)
THINGS = (
    *("airline", "airport", "album", "article", "artikel", "borough", "branch", "brand", "breed"),
    *("category", "city", "club", "college", "company", "country", "county", "course"),
    *("department", "diagnosis", "district", "drug", "hospital", "hotel", "item", "location"),
    *("make", "manufacturer", "material", "model", "neighborhood", "neighbourhood", "ort", "part"),
    *("place", "plan", "product", "produkt", "region", "school", "shop", "sku", "species", "stadt"),
    *("state", "station", "store", "supplier", "team", "town", "university", "vendor", "zone"),
)
"""What catalogues list."""
SURNAMES = "surname", "lastname", "nachname", "familienname", "apellido", "apellidos", "cognome"
TITLES = frozenset(
    (
        *("mr", "mrs", "ms", "miss", "mx", "master", "dr", "prof", "rev"),
        *("sir", "jr", "sr", "ii", "iii", "iv", "md", "phd", "dds"),
        *("dvm", "herr", "frau", "mme", "mlle", "van", "von", "de", "der"),
        *("den", "di", "da", "del", "la", "le", "bin", "al"),
    )
)
STREET_WORDS = frozenset(
    (
        *("street", "st", "road", "rd", "avenue", "ave", "lane", "ln", "drive"),
        *("dr", "boulevard", "blvd", "way", "court", "ct", "place", "pl", "square"),
        *("sq", "terrace", "close", "crescent", "highway", "hwy", "parkway", "pkwy", "circle"),
        *("trail", "gardens", "apt", "apartment", "suite", "unit", "flat", "box", "rue"),
        *("calle", "via", "avenida", "rua", "allee", "platz", "weg", "gasse", "strasse"),
        *("straße", "str"),
    )
)
STREET_ENDINGS = (
    *("straße", "strasse", "str", "weg", "gasse", "platz", "allee"),
    *("straat", "laan", "gatan"),
)

_WORD = re.compile(r"[^\W\d_]+")
_EMAIL = re.compile(r"[^@\s]+@[^@\s.]+\.[^@\s]*\w")
_PHONE = re.compile(r"\+?[\d ()./-]+(?: ?(?:x|ext\.?) ?\d{1,6})?", re.IGNORECASE)
_PLAINLY_A_PHONE = re.compile(
    r"\+[1-9]|\(\d{2,5}\)|(?:1[-. ]|001-)?\d{3}[-. ]\d{3}[-. ]\d{4}(?!\d)|0\d{1,4}[ /]\d{2}"
)
_IBAN = re.compile(r"[A-Z]{2}\d\d[A-Z\d]{11,30}")
_SOCIAL_SECURITY = re.compile(r"\d{3}-\d\d-\d{4}")
_IP_ADDRESS = re.compile(r"(?:\d{1,3}\.){3}\d{1,3}")
# As in `12`, `12a`, `12-14` and `12-B`, but not in `4-Wheel Drive`.
_HOUSE_NUMBER = re.compile(r"(?:^|[ ,])\d{1,5}[a-z]?(?:$|[ ,/]|-(?![a-z]{2}))", re.IGNORECASE)
_POSTCODE = re.compile(r"[ ,](?:\d{5}|[A-Z]{1,2}\d[A-Z\d]? ?\d[A-Z]{2})(?:$|[ ,])")
_NAME = re.compile(r"(?:[^\W\d_]|[ ,.'\u2019\"()\u0900-\u097f-]){2,90}")
_LOGIN = re.compile(r"(?P<first>[^\W\d_]{2,30})[._](?:[^\W\d_]|[._'-]){2,60}\d{0,4}")

_PHONE_NAMES = (
    *("phone", "telephone", "tel", "mobile", "cell", "fax", "msisdn"),
    *("telefon", "telefono", "handy"),
)
_ACCOUNT_NAMES = (
    *("account", "acct", "iban", "card", "ssn", "passport", "licence", "license", "nhs", "mrn"),
    *("konto", "kontonummer"),
)
_ADDRESS_NAMES = (
    *("address", "addr", "street"),
    *("adresse", "anschrift", "strasse", "direccion", "adres"),
)
_NUMBER_NAMES = "number", "no", "num", "nr", "id"
_OWN_NAMES = "firstname", "forename", "fullname", "vorname", "prenom", "fname", "lname", *SURNAMES
_NAME_NAMES = "name", "names", "nom", "nombre", "nome", "naam"
_NAME_PARTS = "first", "last", "full", "given", "family", "middle", "maiden"
_LOGIN_NAMES = "username", "login", "handle", "nickname"
_MOST = 0.6  # of the distinct values
_LEAST_NAMES, _LEAST_SINGLE_NAMES = 3, 10  # that their values alone can show to be names


def _digits(text: str) -> str:
    return re.sub(r"\D", "", text)


def _has_check_digit(text: str) -> bool:
    """As a payment card's number has, by Luhn's formula."""
    if not re.fullmatch(r"[2-6]\d{12,18}", digits := re.sub("[ -]", "", text), re.ASCII):
        return False
    doubled = (int(digit) * (2 if k % 2 else 1) for k, digit in enumerate(reversed(digits)))
    return sum(number // 10 + number % 10 for number in doubled) % 10 == 0


def _is_called(sample: ColumnSample, names: tuple[str, ...]) -> bool:
    """As `phone`, `home phone` and `phone number` are, and `phone calls` is not."""
    ends_in_number = sample.is_called(*_NUMBER_NAMES, "home", "work", "line")
    return sample.is_called(*names) or (sample.mentions(*names) and ends_in_number)


def _is_email(sample: ColumnSample) -> bool:
    return not sample.column.is_numeric and sample.share_of_labels(_EMAIL.search) > 0.5


def _is_phone(sample: ColumnSample) -> bool:
    is_called_so = _is_called(sample, _PHONE_NAMES) or sample.is_called("contact")
    if sample.column.is_numeric and not (is_called_so or sample.probe.spelling is not None):
        return False

    def is_one(text: str) -> bool:
        if not _PHONE.fullmatch(text) or re.fullmatch(r"[-+]?\d*\.\d+", text):
            return False
        count = len(_digits(text))
        if is_called_so:
            return 7 <= count <= 20
        return 9 <= count <= 20 and bool(_PLAINLY_A_PHONE.match(text))

    return sample.share_of_labels(is_one) > (0.4 if is_called_so else 0.5)


def _is_account(sample: ColumnSample) -> bool:
    if sample.column.is_numeric and not sample.is_whole:
        return False
    if _is_called(sample, _ACCOUNT_NAMES) and len(sample.counts) >= _LEAST_SINGLE_NAMES:
        return sample.share_of_labels(lambda text: len(_digits(text)) >= 6) > _MOST
    if sample.is_called(*_LOGIN_NAMES) and not sample.column.is_numeric:
        return len(sample.counts) >= _LEAST_SINGLE_NAMES
    if sample.column.is_numeric and sample.numbers.max(initial=0) < 1e12:
        return False
    is_another_key = sample.mentions("invoice", "order", "transaction", "ticket", *THINGS)

    def is_one(text: str) -> object:
        is_plainly_one = _IBAN.fullmatch(text.replace(" ", "")) or _has_check_digit(text)
        return is_plainly_one or _SOCIAL_SECURITY.fullmatch(text) or _IP_ADDRESS.fullmatch(text)

    return (
        not is_another_key
        and len(sample.counts) >= _LEAST_NAMES
        and sample.share_of_labels(is_one) > 0.8
    )


def _is_address(sample: ColumnSample) -> bool:
    if sample.column.is_numeric:
        return False
    is_called_so = _is_called(sample, _ADDRESS_NAMES)

    def is_one(text: str) -> bool:
        words = _WORD.findall(text.lower())
        has_house = _HOUSE_NUMBER.search(text)
        has_street = any(w in STREET_WORDS or w.endswith(STREET_ENDINGS) for w in words)
        is_postal = has_street or (text.count(",") > 0 and _POSTCODE.search(text))
        return bool(has_house and words and (is_called_so or (is_postal and len(text) < 120)))

    is_a_thing = sample.is_called(*THINGS) and not sample.is_called("location", "place")
    return not is_a_thing and sample.share_of_labels(is_one) > (0.4 if is_called_so else 0.5)


def _name_words(text: str) -> list[str]:
    """Without titles and initials. Empty unless it is written as a name would be."""
    if not _NAME.fullmatch(text):
        return []
    words = [word for word in _WORD.findall(text) if word.lower() not in TITLES and word[1:]]
    is_in_one_case = text.islower() or all(not word[0].islower() for word in words)
    return words if is_in_one_case and len(words) <= 7 else []


def _is_known(word: str, kind: Literal["first", "last"]) -> bool:
    return word.title() in known_names(kind, script_of(word))


def _is_a_known_name(text: str) -> bool:
    """With a first name at its start or after its comma; or with a title, or an initial."""
    if not (words := _name_words(text)):
        return False
    if script_of(text) in ("CJK", "HANGUL"):
        return len(text) <= 4 and _is_known(text[0], "last")
    if re.match(r"(?:.*, )?(?:(?:Mrs?|Ms|Miss|Dr)\.? |[A-Z]\. ?)\w", text):
        return _is_known(words[-1], "last") or "M" in text[:1] or ", M" in text
    given = _name_words(text.partition(",")[2]) or words
    return len(words) > 1 and (
        _is_known(given[0], "first")
        or (_is_known(words[-1], "first") and _is_known(words[0], "last") and not text.isascii())
    )


def _is_a_single_name(kind: Literal["first", "last"]) -> Callable[[str], bool]:
    return lambda text: (
        text.isalpha() and not text.islower() and text[2:] != "" and _is_known(text, kind)
    )


def _are_varied_pairs(sample: ColumnSample) -> bool:
    """As full names are, in any language, and job titles are not."""
    words = [word for label in sample.some_labels for word in _name_words(label)]
    is_varied = len(set(words)) >= 0.8 * len(sample.some_labels)
    is_enough = len(sample.labels) >= _LEAST_SINGLE_NAMES
    return is_varied and is_enough and not all(map(str.islower, words))


def _are_logins(sample: ColumnSample, least: float) -> bool:
    """As `ann_lee` and `ann.lee2` are. `max_depth` and `max_width` share their first name."""
    logins = filter(None, map(_LOGIN.fullmatch, sample.some_labels))
    first_names = [login["first"] for login in logins if _is_known(login["first"], "first")]
    is_varied = len(set(first_names)) >= _LEAST_NAMES
    return is_varied and len(first_names) > least * len(sample.some_labels)


def _is_name(sample: ColumnSample) -> bool:
    count = len(sample.labels)
    if sample.column.is_numeric or count < 2:
        return False
    is_called_name = sample.is_called(*_NAME_NAMES)
    owner = sample.words[-2] if is_called_name and len(sample.words) > 1 else None
    if sample.mentions(*THINGS) and not (sample.is_called(*PEOPLE) or owner in PEOPLE):
        return False
    is_hinted = sample.is_called(*PEOPLE, "by") or (is_called_name and owner is None)
    least = _MOST / 2 if is_hinted else _MOST
    if _are_logins(sample, least):
        return True
    if sample.share_of_labels(_name_words) < _MOST:
        return False
    if sample.is_called(*_OWN_NAMES) or (is_called_name and sample.mentions(*PEOPLE, *_NAME_PARTS)):
        return True
    has_two_words = sample.share_of_labels(lambda text: _name_words(text)[1:]) > _MOST
    if is_hinted and has_two_words and _are_varied_pairs(sample):
        return True
    if has_two_words or not sample.labels[0].isascii():
        is_enough = is_hinted or count >= _LEAST_NAMES
        return is_enough and sample.share_of_labels(_is_a_known_name) > least
    known = max(sample.share_of_labels(_is_a_single_name(kind)) for kind in ("first", "last"))
    return (is_hinted or count >= _LEAST_SINGLE_NAMES) and known > least + 0.2


_TESTS: dict[Personal, Callable[[ColumnSample], bool]] = {
    "email": _is_email,
    "phone": _is_phone,
    "account": _is_account,
    "address": _is_address,
    "name": _is_name,
}


def personal_kind(sample: ColumnSample) -> Personal | None:
    if not sample.known or sample.column.declared in ("boolean", "datetime", "duration"):
        return None
    return next((kind for kind, test in _TESTS.items() if test(sample)), None)
