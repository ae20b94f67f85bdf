import os
import subprocess
import sys

import pytest

SOURCES = {
    "__init__": "",
    "limits": "STEP = 1\n",
    "unrelated": "",
    "inner": """
from engine.limits import STEP
from pathloom.model.jit import compiled

@compiled
def advance(number):
    return number + STEP
""",
    "outer": """
from pathloom.model.jit import compiled
from . import inner

@compiled
def run(number):
    return 10 * inner.advance(number)
""",
}
CALL = "from engine import outer, unrelated; print(outer.run(1), len(outer.run.stats.cache_hits))"


@pytest.mark.slow
def test_cached_code_is_dropped_when_any_file_that_was_compiled_into_it_changes(tmp_path):
    (tmp_path / "engine").mkdir()

    def run_after_writing(**sources):
        for name, text in sources.items():
            (tmp_path / "engine" / f"{name}.py").write_text(text)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        output = subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path, env=environment)
        result, cache_hits = map(int, output.split())
        return result, cache_hits

    assert run_after_writing(**SOURCES) == (20, 0)
    assert run_after_writing(unrelated="changed = True\n") == (20, 1)
    assert run_after_writing(limits="STEP = 2\n") == (30, 0)
    assert run_after_writing(inner=SOURCES["inner"].replace("+ STEP", "- STEP")) == (-10, 0)
