"""vqep leaves the global state of its caller as it was."""

import subprocess
import sys

from tests.support.paths import ROOT


def test_no_public_call_changes_the_state_of_a_fresh_process():
    command = [sys.executable, "-m", "tests.support.global_state"]
    run = subprocess.run(command, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert run.stdout.strip() == "nothing changed", run.stdout + run.stderr
