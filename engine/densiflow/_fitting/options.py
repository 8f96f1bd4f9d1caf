"""What a fit can be asked for. A job's fields, their checks and their docs follow from these.

The library's functions take the same names. They also take forms that JSON cannot carry, such as an
array of weights, so they build these unchecked, and `prepare` checks what it uses.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self, cast

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator
from pydantic_core import PydanticCustomError

from densiflow._errors import OptionError, quoted
from densiflow._fitting.declared import NO_WISHES, RuleWishes
from densiflow._fitting.replicates import LEAST, MOST
from densiflow._methods import MethodChoice, parse_method
from densiflow._methods.base import Method
from densiflow._methods.clusters import Clustering
from densiflow._rules.language.parsing import parse
from densiflow._schema import TYPES
from densiflow._schema.duration_text import Smallest
from densiflow._schema.number_text import Mark
from densiflow._schema.people import Personal
from densiflow._schema.schema import parse_types
from densiflow._tables.long import rows_to_hold

DEFAULT_METHODS: tuple[str | dict[str, str], ...] = (
    "auto",
    "flow",
    "mixture",
    {"name": "kde", "bandwidth": "likelihood-cv"},
    "adaptive-kde",
    "histogram",
)

_MOST_RULES = 1000
_MOST_KEYS = 8

Limit = Annotated[float, Field(strict=True)] | None
TypeName = Annotated[str, Field(json_schema_extra={"enum": list(TYPES)})]


class TypeChoice(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    type: TypeName
    period: float | None = Field(None, description="Of an `angle`; by default 360.")
    day_first: bool | None = Field(None, description="Of a `datetime` spelled like 01/02/2024.")
    latest_year: int | None = Field(
        None, description="Of a `datetime` whose years have two digits: the last that they can be."
    )
    time_zone: str | None = Field(
        None,
        description="Of a `datetime` with offsets: the clock to model it on, by its IANA name.",
    )
    smallest: Smallest | None = Field(
        None, description="Of a `duration` spelled like 4:05: what its second part counts."
    )
    decimal: Mark | None = Field(None, description="Of a number with a unit: its decimal mark.")
    personal: Personal | None = Field(None, description="Of an `id`: what to invent in its place.")


class GroupWishes(NamedTuple):
    keys: Literal["auto"] | Sequence[str] | None = None
    order: str | None = None

    @property
    def named_keys(self) -> Sequence[str]:
        return () if self.keys in (None, "auto") else self.keys or ()

    @property
    def roles(self) -> dict[str, str]:
        """The columns that it names, each with its option."""
        return dict.fromkeys(self.named_keys, "groups") | (
            {} if self.order is None else {self.order: "order"}
        )


class DataOptions(BaseModel):
    """What every kind of fit takes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    columns: list[str] | None = Field(
        None,
        min_length=1,
        description="By default all, or without `types` every usable numeric one.",
    )
    weights: str | None = Field(None, description="The column that holds the rows' weights.")
    bounds: dict[str, tuple[Limit, Limit]] | None = Field(
        None, description="`[low, high]` for some columns, with null for an open side."
    )
    seed: int = Field(0, ge=0, lt=2**63, strict=True)
    time_budget_seconds: float | None = Field(
        None, gt=0, strict=True, description="Then the job succeeds with the best model so far."
    )

    @classmethod
    def unchecked(cls, **options: Any) -> Self:
        if isinstance(options.get("columns"), str):
            options["columns"] = [options["columns"]]
        return cast(Self, cls.model_construct(**options))

    def require_valid(self) -> None:
        """Raises `OptionError` for what `unchecked` let through, or what does not go together."""
        if not isinstance(self.seed, int | np.integer) or not 0 <= self.seed < 2**63:
            raise OptionError(
                f"`seed` must be a whole number from 0 to 2^63 - 1, not {self.seed!r}."
            )

    @property
    def candidates(self) -> Sequence[Method]:
        """The methods that will be given the rows."""
        raise NotImplementedError

    @property
    def class_column(self) -> str | None:
        return None

    @property
    def chosen_types(self) -> dict[str, dict[str, Any]] | None:
        """Those that were named, or None if the fit is untyped."""
        return None

    @property
    def rule_wishes(self) -> RuleWishes:
        return NO_WISHES

    @property
    def group_wishes(self) -> GroupWishes:
        return GroupWishes()

    @property
    def uses_blanks(self) -> bool:
        return False

    @property
    def takes_awkward_data(self) -> bool:
        """With classes it does not: a sample of a long table could lack a small one."""
        return self.class_column is None and all(m.takes_awkward_data for m in self.candidates)

    @property
    def columns_read(self) -> list[str] | None:
        """The table's columns that the fit needs; None for all."""
        extra = [name for name in (self.weights, self.class_column) if name is not None]
        return self.columns and list(
            dict.fromkeys([*self.columns, *extra, *self.group_wishes.roles])
        )

    def rows_held(self, count: int, width: int) -> int:
        """Of a table of this shape. The others are streamed."""
        if not self.takes_awkward_data:
            return count
        width = len(self.columns or ()) or width
        return rows_to_hold(count, width, typed=self.chosen_types is not None)


class FitOptions(DataOptions):
    method: MethodChoice = Field(default_factory=lambda: parse_method("auto"))
    by: str | None = Field(None, description="One density for each category of this column.")
    types: Literal["auto"] | dict[str, TypeName | TypeChoice] | None = Field(
        None,
        description=(
            "For a typed model of every column: `auto`, or some columns' types with the rest "
            "inferred. Without it, the model is a density of the numeric columns."
        ),
    )
    missing: Literal["use", "drop"] | None = Field(
        None, description="Rows that have blanks: `auto` uses them, and other methods drop them."
    )
    replicates: int | None = Field(
        None,
        ge=LEAST,
        le=MOST,
        strict=True,
        description="Refits to so many resamples of the rows, so that answers can have a `band`.",
    )
    rules: list[str] | None = Field(
        None,
        max_length=_MOST_RULES,
        description="Of a typed fit, beside those that it finds, such as `net = price * quantity`.",
    )
    dropped_rules: list[str] | None = Field(
        None,
        max_length=_MOST_RULES,
        description="The expressions of rules that a fit would find, and is not to keep.",
    )
    groups: Literal["auto"] | Annotated[list[str], Field(max_length=_MOST_KEYS)] | None = Field(
        None,
        description=(
            "Of a typed fit: the keys by which rows belong together, outermost first. `auto` finds "
            "them. Without it there are none, and a warning names those that `auto` would find."
        ),
    )
    order: str | None = Field(
        None,
        description="The column that orders a group's rows. With no group, they are one series.",
    )

    @field_validator("rules", "dropped_rules")
    @classmethod
    def _readable_rules(cls, rules: list[str] | None) -> list[str] | None:
        try:
            for rule in rules or ():
                parse(rule)
        except OptionError as error:
            raise PydanticCustomError("rules", "{reason}", {"reason": str(error)[:-1]}) from None
        return rules

    @field_validator("types", mode="before")
    @classmethod
    def _known_types(cls, types: Any) -> Any:
        try:
            parse_types("auto" if types is None else types)
        except OptionError as error:
            raise PydanticCustomError("types", "{reason}", {"reason": str(error)[:-1]}) from None
        return types

    @property
    def candidates(self) -> Sequence[Method]:
        return [self.method]

    @property
    def class_column(self) -> str | None:
        return self.by

    @property
    def chosen_types(self) -> dict[str, dict[str, Any]] | None:
        if not isinstance(self.types, dict):
            return None if self.types is None else parse_types(self.types)
        choices = self.types.items()
        return parse_types({n: dict(c) if isinstance(c, TypeChoice) else c for n, c in choices})

    @property
    def rule_wishes(self) -> RuleWishes:
        given = self.rules, self.dropped_rules
        return RuleWishes(*([own] if isinstance(own, str) else own or () for own in given))

    @property
    def group_wishes(self) -> GroupWishes:
        keys: Any = self.groups
        is_one_key = isinstance(keys, str) and keys != "auto"
        return GroupWishes([keys] if is_one_key else keys, self.order)

    def _require_valid_groups(self) -> None:
        keys, order = wishes = self.group_wishes
        is_list = isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys)
        if not ((is_list or isinstance(keys, str | None)) and isinstance(order, str | None)):
            raise OptionError('`groups` is "auto" or a list of columns, and `order` one column.')
        if (keys or order is not None) and self.types is None:
            raise OptionError(
                '`groups` and `order` are for a typed model. Fit with `types`, such as "auto".'
            )
        named = [
            *wishes.named_keys,
            *(n for n in (order, self.by, self.weights) if isinstance(n, str)),
        ]
        named += getattr(self.method, "target", None) or ()
        if twice := [name for name in wishes.named_keys if named.count(name) > 1]:
            raise OptionError(
                f"{quoted(twice[:1])} is a key in `groups`, which is not modelled. So it cannot be "
                "named again, or be `order`, `by`, `weights` or a `target`."
            )

    @property
    def uses_blanks(self) -> bool:
        return self.method.takes_awkward_data and self.missing != "drop"

    def require_valid(self) -> None:
        super().require_valid()
        if not isinstance(self.by, str | None):
            raise OptionError(
                '`by` takes one column. To model several labels, fit with types="auto".'
            )
        if self.missing not in (None, "use", "drop"):
            raise OptionError(f'`missing` must be "use" or "drop", not {quoted([self.missing])}.')
        if (count := self.replicates) is not None:
            if not (isinstance(count, int | np.integer) and LEAST <= count <= MOST):
                raise OptionError(f"`replicates` must be from {LEAST} to {MOST}, not {count!r}.")
            if self.types is not None:
                raise OptionError("`replicates` are for a density of numbers. Fit without `types`.")
        self._require_valid_groups()
        if any(self.rule_wishes) and self.types is None:
            raise OptionError('Rules are kept by a typed model. Fit with `types`, such as "auto".')
        for rule in (*self.rule_wishes.declared, *self.rule_wishes.dropped):
            parse(rule)
        if not self.method.takes_awkward_data and (self.types is not None or self.missing == "use"):
            raise OptionError("Only a fit by the method `auto` takes `types`, or can use blanks.")


class CompareOptions(DataOptions):
    methods: list[MethodChoice] = Field(
        default_factory=lambda: list(map(parse_method, DEFAULT_METHODS)),
        min_length=1,
        max_length=32,
    )

    @property
    def candidates(self) -> Sequence[Method]:
        return self.methods


class ClusterOptions(Clustering, DataOptions):
    @property
    def clustering(self) -> Clustering:
        return Clustering(**{name: getattr(self, name) for name in Clustering.model_fields})

    @property
    def candidates(self) -> Sequence[Method]:
        return [self.clustering]
