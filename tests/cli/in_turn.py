"""Runs several commands in one new process, since starting takes longer than most of them."""

import json
import subprocess

from tests.harness import environment

_PROGRAM = """
import json, sys
from typer.testing import CliRunner
from densiflow_cli.main import app

cases = json.load(sys.stdin)
runs = (CliRunner().invoke(app, words, env=env, catch_exceptions=False) for words, env in cases)
print(json.dumps([(run.exit_code, run.stdout, run.stderr) for run in runs]))
"""


def each_in_turn(python, commands, folder, **settings):
    """Each command is its words and its variables, and gives its exit code, output and errors."""
    cases = json.dumps([(list(map(str, words)), variables) for words, variables in commands])
    how = {"cwd": folder, "env": environment(**settings), "text": True, "timeout": 240}
    return json.loads(subprocess.check_output([python, "-c", _PROGRAM], input=cases, **how))
