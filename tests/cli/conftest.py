import io

import pandas as pd
import pytest
from typer.testing import CliRunner

from densiflow_cli import output
from densiflow_cli.main import app
from tests.harness import free_port


@pytest.fixture(scope="session")
def command():
    """Runs it in this process, which has the engine loaded. By default no service is at its URL."""
    nowhere = f"http://127.0.0.1:{free_port()}"

    def command(*words, code=0, stdin=None, url=nowhere):
        output._warn_once.cache_clear()
        env = {"DENSIFLOW_URL": url, "DENSIFLOW_API_KEY": None}
        done = CliRunner().invoke(app, list(map(str, words)), stdin, env, catch_exceptions=False)
        assert done.exit_code == code, done.stderr
        done.table = lambda **how: pd.read_csv(io.BytesIO(done.stdout_bytes), **how)
        return done

    return command
