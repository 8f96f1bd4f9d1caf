"""Every setting, declared once. Each is also the variable `DENSIFLOW_<NAME>`."""

import base64
import ipaddress
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    HttpUrl,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import PydanticCustomError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from densiflow_store.errors import LimitError, SettingsError

_MB = 2**20
_PORT = 8000


def _split(value: Any) -> Any:
    return (
        [part.strip() for part in value.split(",") if part.strip()]
        if isinstance(value, str)
        else value
    )


def _unless_a_link(value: Any) -> Any:
    """Kubernetes sets DENSIFLOW_PORT=tcp://... in every pod near a service named densiflow."""
    return _PORT if isinstance(value, str) and re.match("(tcp|udp|sctp)://", value) else value


Names = Annotated[list[str], NoDecode, BeforeValidator(_split)]
Keys = Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)]


Lifetime = Annotated[float | None, Field(gt=0, le=1e10)]


def signing_key(secret: SecretStr) -> bytes:
    text = secret.get_secret_value().removeprefix("whsec_")
    return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)


def _limit(default: int, description: str) -> Any:
    return Field(default, gt=0, description=description)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DENSIFLOW_", env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: Annotated[int, BeforeValidator(_unless_a_link)] = Field(
        _PORT, ge=0, le=65535, description="The port to listen on; 0 picks a free one."
    )
    data_dir: Path = Field(
        Path("densiflow-data"), description="The store, the embedded queue and uploads in transit."
    )
    store_url: str | None = Field(
        None,
        pattern="^s3://",
        description=(
            "`s3://bucket/prefix`, in place of the local store. `AWS_*` variables give the "
            "credentials."
        ),
    )
    store_timeout_seconds: float = Field(
        10,
        gt=0,
        le=600,
        description="The longest silence from the bucket. A stalled call is tried twice.",
    )
    redis_url: str | None = Field(
        None,
        pattern="^(rediss?|unix)://",
        description="A Redis or Valkey, in place of the embedded one.",
    )
    list_check_seconds: int = Field(
        20, gt=0, description="How often the lists in Redis are checked against the store."
    )
    workers: int = Field(
        1, ge=0, le=1024, description="Fits that run at once. Each uses every core."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="`info` logs each request."
    )

    api_keys: Keys = Field([], description="Bearer tokens with full access, separated by commas.")
    query_keys: Keys = Field([], description="Bearer tokens that may only read and query models.")
    allow_unauthenticated: bool = Field(
        False, description="Listen beyond loopback without any key."
    )
    allowed_hosts: Names = Field(
        [], description="Without keys: `Host` names accepted besides loopback's."
    )
    cors_origins: Names = Field([], description="Other origins whose pages may call the service.")

    model_cache_bytes: int = _limit(512 * _MB, "Memory for loaded models, in each API process.")
    job_retention_seconds: float | None = Field(
        None,
        gt=0,
        description="Forget finished jobs after this long; their models stay. Unset keeps them.",
    )
    dataset_retention_seconds: Lifetime = Field(
        None, description="Gives each new dataset an `expires_at`. Unset, it has none."
    )
    model_retention_seconds: Lifetime = Field(None, description="The same for each new model.")
    webhook_url: SecretStr | None = Field(
        None, description="Where [events](production.md#be-told) are posted. Unset, none is."
    )
    webhook_secret: SecretStr | None = Field(
        None, validate_default=True, description="Signs them: `whsec_`, and then a key in base64."
    )
    max_job_seconds: int = _limit(3600, "A job that runs longer fails.")
    max_job_memory_bytes: int = _limit(16384 * _MB, "A job that holds more memory fails.")
    max_queued_jobs: int = _limit(1000, "Unfinished jobs.")
    max_upload_bytes: int = _limit(4096 * _MB, "A dataset, as sent and after decompression.")
    max_rows: int = _limit(100_000_000, "Rows in a dataset.")
    max_columns: int = _limit(2000, "Columns in a dataset.")
    max_json_depth: int = _limit(16, "Nesting in any JSON that is sent.")
    max_query_bytes: int = _limit(
        256 * _MB, "The body of a query, as sent and after decompression."
    )
    max_query_seconds: int = _limit(
        30,
        "A query's work, without its wait. Its rows and its answer may also take 40 MiB of memory "
        "for each of these seconds.",
    )
    max_points: int = _limit(2_000_000, "Points, or values, in a query.")
    max_samples: int = _limit(2_000_000, "Samples in a response.")
    max_grid_cells: int = _limit(1_000_000, "Cells in a grid.")
    max_steps: int = _limit(100_000, "Steps of a `flow`.")
    max_model_bytes: int = _limit(1024 * _MB, "An imported model file.")

    @field_validator("webhook_url")
    @classmethod
    def _is_an_address(cls, url: SecretStr | None) -> SecretStr | None:
        try:
            if url:
                HttpUrl(url.get_secret_value())
        except ValidationError:
            raise PydanticCustomError("url", "give an http:// or https:// address") from None
        return url

    @field_validator("webhook_secret")
    @classmethod
    def _can_sign(cls, secret: SecretStr | None, known: ValidationInfo) -> SecretStr | None:
        with suppress(ValueError):
            if not known.data.get("webhook_url") or (secret and signing_key(secret)):
                return secret
        advice = "webhooks need one, such as from `echo whsec_$(openssl rand -base64 32)`"
        raise PydanticCustomError("secret", advice)

    def require(self, setting: str, amount: float, what: str) -> None:
        """Refuse `what` if its `amount` is over the limit of this name."""
        if amount > (limit := getattr(self, setting)):
            raise LimitError(what, limit, setting)


def load_settings(**overrides: Any) -> Settings:
    """From the environment, and those overrides that are not None."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]  # its input may be a secret
        raise SettingsError(f"DENSIFLOW_{str(first['loc'][0]).upper()}: {first['msg']}.") from None
