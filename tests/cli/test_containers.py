"""The container files, as far as they can be run without an engine."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from densiflow_cli.supervisor import address_to_open
from densiflow_store.settings import Settings
from densiflow_store.store import Store
from tests.harness import ROOT, Redis, environment

FIXED_BY_COMPOSE = {"host", "port", "data_dir", "redis_url", "allow_unauthenticated"}
FOR_THE_API = {"api_keys", "query_keys", "allowed_hosts"}


def composed(**settings):
    command = [Path(sys.executable).with_name("docker-compose"), "config", "--format", "json"]
    printed = subprocess.check_output(command, cwd=ROOT, env=environment(**settings))
    return json.loads(printed)["services"]


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_the_printed_address_is_one_that_is_accepted(service, host):
    name = httpx.URL(address_to_open(host, 8000)).netloc.decode()
    assert service.http.get("/v1/models", headers={"Host": name}).status_code == 200


def test_compose_passes_every_setting_on():
    names = Settings.model_fields.keys() - FIXED_BY_COMPOSE
    services = composed(**dict.fromkeys([*names, "AWS_REGION"], "chosen"))
    for role, passed in (("api", names), ("worker", names - FOR_THE_API)):
        variables = services[role]["environment"]
        assert [n for n in passed if "chosen" not in variables[f"DENSIFLOW_{n.upper()}"]] == []
        assert variables["AWS_REGION"] == "chosen"
    assert composed()["api"]["environment"].get("AWS_ENDPOINT_URL") is None


def test_a_worker_is_unhealthy_once_its_heartbeat_expires(tmp_path):
    *_, program = composed()["worker"]["healthcheck"]["test"]
    with Redis() as redis:
        queue = Store(Settings(redis_url=redis.url, data_dir=tmp_path)).queue
        queue.answer_roll_call("another-machine/1", 60)
        for seconds, is_healthy in ((60, True), (-1, False)):
            queue.answer_roll_call(f"{socket.gethostname()}/1", seconds)
            how = {"env": environment(redis_url=redis.url), "capture_output": True}
            done = subprocess.run([sys.executable, "-c", program], check=False, **how)
            assert (done.returncode == 0) == is_healthy
        queue.redis.close()


def test_the_entry_point_serves_behind_a_key(tmp_path):
    """A stand-in for `densiflow` prints what it is given, since tests listen on loopback alone."""
    (stand_in := tmp_path / "densiflow").write_text('#!/bin/sh\necho "$*;$DENSIFLOW_API_KEYS"\n')
    stand_in.chmod(0o755)
    path = f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}"

    def started(*words, **settings):
        variables = environment(PATH=path, data_dir=tmp_path, **settings)
        command = ["sh", ROOT / "docker-entrypoint.sh", *words]
        return subprocess.check_output(command, env=variables, text=True).splitlines()

    serve, key_file = "serve --host 0.0.0.0", tmp_path / "api-key"
    assert started("worker", "--workers=2") == ["worker --workers=2;"]
    assert started("--allow-unauthenticated") == [f"{serve} --allow-unauthenticated;"]
    assert started(api_keys="mine") == [f"{serve};mine"]
    advice, command = started()
    key = key_file.read_text().strip()
    assert (command, started("--workers=2")[1]) == (f"{serve};{key}", f"{serve} --workers=2;{key}")
    assert (len(key) > 40, key in advice, str(key_file) in advice) == (True, False, True)
    assert key_file.stat().st_mode & 0o077 == 0
