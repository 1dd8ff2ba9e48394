import ast
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from cardiostream.stream.kernel import kernel

PROGRAM = """
import sys
import numpy as np
from cardiostream.stream.kernel import kernel

@kernel()
def inner(x):
    return np.sqrt(x[1]) + (x @ x) + 2

@kernel("float64(float64[::1])")
def outer(x):
    np.random.seed(1)
    return inner(x) + int(np.random.random())

print(outer(np.arange(3.0)), len(outer.stats.cache_hits))
try:
    outer(np.arange(3))
except TypeError:
    print("refused")
if len(sys.argv) > 1:
    print(inner(np.arange(3, dtype=np.float32)))
"""


def test_cached_kernels_give_the_same_and_leave_the_compiler_usable(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    cold = subprocess.run([sys.executable, program], capture_output=True, text=True, check=True)
    warm = subprocess.run([sys.executable, program, "more"], capture_output=True, text=True, check=True)
    assert cold.stdout.split() == ["8.0", "0", "refused"]
    assert warm.stdout.split() == ["8.0", "1", "refused", "8.0"]


@pytest.mark.parametrize("signature", [numba.i8(numba.i8), [numba.i8(numba.i8)]])
def test_a_signature_may_be_numbas_own(signature):
    assert kernel(signature, cache=False)(lambda x: 2 * x).signatures == [(numba.i8,)]


def test_without_a_place_for_the_cache_a_kernel_still_runs(caplog):
    # Code without a file stands in for a read-only install: numba finds no folder for either.
    scope = {}
    exec("def twice(x): return 2 * x", scope)
    assert kernel("int64(int64)")(scope["twice"])(4) == 8
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_no_kernel_that_may_reorder_relies_on_isfinite():
    files = [file for folder in ("operators", "sources") for file in (Path(__file__).parents[2] / folder).rglob("*.py")]
    functions = [
        node for file in files for node in ast.parse(file.read_bytes()).body if isinstance(node, ast.FunctionDef)
    ]
    reordered = [each for each in functions if any("REORDER" in ast.unparse(line) for line in each.decorator_list)]
    assert reordered
    assert [each.name for each in reordered if "isfinite" in ast.unparse(each)] == []
