"""scikit-learn's own tests of its regressor, as installed, run against our class."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

#: These meet differences of design, which doc/migrating.rst lists.
DIFFERENT_BY_DESIGN = {
    "test_gpr_correct_error_message",
    "test_gpr_fit_error",
    "test_no_optimizer",
    "test_warning_bounds",
}
HERE = Path(__file__).parent


@pytest.mark.long
def test_only_the_differences_of_design_fail(tmp_path):
    command = [sys.executable, "-m", "pytest", "-q", "-rfE", "-p", "in_parents_place"]
    paths = [str(HERE), *filter(None, [os.environ.get("PYTHONPATH")])]
    run = subprocess.run(
        [*command, "--pyargs", "sklearn.gaussian_process.tests.test_gpr"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "COLUMNS": "300"},
        capture_output=True,
        text=True,
    )
    failed = set(re.findall(r"^(?:FAILED|ERROR) .*?::(\w+)", run.stdout, re.MULTILINE))
    assert failed <= DIFFERENT_BY_DESIGN, run.stdout
    # This one passes with the parent itself, so it shows that ours took its place.
    assert "test_no_optimizer" in failed, run.stdout + run.stderr
    assert int(re.search(r"(\d+) passed", run.stdout)[1]) > 90
