"""`AWS_PROFILE`, which obstore does not read: it would use the machine's own role instead."""

import os
from datetime import UTC, datetime, timedelta
from importlib import import_module
from typing import Any

from densiflow.hosting import quoted
from densiflow_store.errors import SettingsError

_ASK_AGAIN = timedelta(minutes=9)  # botocore renews a token that has under ten minutes left
_VARIABLES = {
    "region": ("region", "AWS_REGION", "AWS_DEFAULT_REGION"),
    "endpoint": ("endpoint_url", "AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"),
}


def profile_options() -> dict[str, Any]:
    """Arguments for the store. As in AWS's own tools, variables come before the profile."""
    name = os.environ.get("AWS_PROFILE")
    if not name or os.environ.get("AWS_ACCESS_KEY_ID"):
        return {}
    try:
        session = import_module("botocore.session").Session(profile=name)
    except ImportError:
        raise SettingsError(
            "AWS_PROFILE needs botocore. Install it, or unset AWS_PROFILE and give "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        ) from None
    try:
        profile, credentials = session.get_scoped_config(), session.get_credentials()
    except import_module("botocore.exceptions").BotoCoreError as error:
        raise SettingsError(f"AWS_PROFILE {quoted([name])} cannot be used: {error}") from None
    if credentials is None:
        raise SettingsError(f"AWS_PROFILE {quoted([name])} has no credentials.")

    def provide() -> dict[str, Any]:
        current = credentials.get_frozen_credentials()
        return {
            "access_key_id": current.access_key,
            "secret_access_key": current.secret_key,
            "token": current.token,
            "expires_at": datetime.now(UTC) + _ASK_AGAIN,
        }

    return {"credential_provider": provide} | {
        option: profile[entry]
        for option, (entry, *variables) in _VARIABLES.items()
        if entry in profile and not any(map(os.environ.get, variables))
    }
