"""What every route relies on: access, bodies, errors, logs, metrics and the OpenAPI document."""
