import subprocess
import sys

import numba
import numpy as np
import pytest

from repackq.kernels import thread_map


def test_a_cached_kernel_follows_a_change_to_one_that_it_calls(tmp_path):
    head = "from repackq.kernels import kernel\n"
    outer = "from inner import inner\n@kernel\ndef outer():\n    return inner()\nprint(outer())"
    (tmp_path / "outer.py").write_text(head + outer)
    for value in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef inner():\n    return {value}")
        printed = subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True)
        assert printed.strip() == value


def test_the_guard_against_mixed_integers_can_fail():
    def assigned(words):
        word = words[0] if len(words) else 0
        return word + word

    with pytest.raises(pytest.fail.Exception, match="mixes"):
        numba.njit(assigned)(np.ones(1, np.uint64))


def test_threads_keep_the_order():
    assert thread_map(lambda k: k * k, range(50)) == [k * k for k in range(50)]
