"""The kernels' vector code on other processors, and their cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import streamrec

# The two operations that have instructions of their own for AVX-512, beside NumPy.
VECTORS = """
import sys
import numpy as np
from streamrec.measures import vectors
from streamrec.measures.rqa import linking
from streamrec.measures.rqa.pointers import address
from streamrec.measures.vectors import add_bits, bit_count, load, no_bits, store, to_int16

def run(whole, short, words):
    store(address(short), 0, to_int16(load(address(whole), 0, 64)))
    return bit_count(add_bits(add_bits(no_bits(), load(address(words), 0, 32)), load(address(words), 32, 32)))

random = np.random.default_rng(0)
whole, short = random.integers(-60_000, 60_000, 64, np.int32), np.empty(64, np.int16)
words = random.integers(0, 2**64, 64, np.uint64)
for step in sys.argv[1:]:
    if step == "edit":
        with open(vectors.__file__, "a") as file:
            file.write("#")
        linking._digest.cache_clear()
    run.__qualname__, short[:] = "run", 0
    kernel = linking.linked_kernel(run)
    assert kernel(whole, short, words) == np.bitwise_count(words).sum()
    assert (short == whole.clip(-32768, 32767)).all()
    print("compiled" if kernel.stats.cache_misses else "loaded")
"""


def test_the_cache_is_kept_apart_by_processor_and_renewed_by_a_change_in_another_file(tmp_path):
    package = Path(streamrec.__file__).parent
    shutil.copytree(package / "measures", tmp_path / "streamrec/measures", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "streamrec/__init__.py").touch()
    (tmp_path / "run.py").write_text(VECTORS)

    def run(*steps, **environment):
        command = [sys.executable, tmp_path / "run.py", *steps]
        return subprocess.check_output(command, env=os.environ | environment, text=True).split()

    assert run("call", "call") == ["compiled", "loaded"]
    assert run("call", "edit", NUMBA_CPU_NAME="generic") == ["compiled", "compiled"]
