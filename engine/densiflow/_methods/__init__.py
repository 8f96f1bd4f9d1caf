"""Methods, one to a file. One that is listed in `AnyMethod` is offered everywhere."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from densiflow._errors import OptionError, quoted
from densiflow._methods.adaptive_kde import AdaptiveKde
from densiflow._methods.auto import Auto
from densiflow._methods.base import Method
from densiflow._methods.flow import GreedyFlow
from densiflow._methods.histogram import Histogram
from densiflow._methods.kde import Kde
from densiflow._methods.mixture import Mixture

AnyMethod = Auto | GreedyFlow | Mixture | Kde | AdaptiveKde | Histogram

METHODS: dict[str, type[Method]] = {m.model_fields["name"].default: m for m in get_args(AnyMethod)}

MethodChoice = Annotated[
    AnyMethod,
    Field(discriminator="name"),
    BeforeValidator(
        lambda value: {"name": value} if isinstance(value, str) else value,
        json_schema_input_type=Annotated[str, Field(json_schema_extra={"enum": [*METHODS]})]
        | AnyMethod,
    ),
]
"""A method's name, or an object of its name and options."""

_CHOICE: TypeAdapter[AnyMethod] = TypeAdapter(MethodChoice)


def parse_method(choice: str | Mapping[str, Any] | Method) -> AnyMethod:
    try:
        return _CHOICE.validate_python(choice)
    except ValidationError as error:
        first = error.errors()[0]
        if len(first["loc"]) < 2:
            raise OptionError(
                f"Unknown method {quoted([choice])}. Use {quoted(METHODS)}."
            ) from None
        method, option = map(str, first["loc"][:2])
        options = quoted(name for name in METHODS[method].model_fields if name != "name")
        raise OptionError(
            f"Option {quoted([option])} of `{method}`: {first['msg']}. Its options are {options}."
        ) from None
