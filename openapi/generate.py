"""Rewrites openapi.json from the routes. Nothing is started, and nothing is connected to."""

import json
from pathlib import Path

from densiflow_service.app import create_app
from densiflow_store.settings import Settings
from densiflow_store.store import Store

settings = Settings(redis_url="unix:///unused", store_url=None)
document = create_app(settings, Store(settings)).openapi()
Path(__file__).with_name("openapi.json").write_text(json.dumps(document, indent=1) + "\n")
