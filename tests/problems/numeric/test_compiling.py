"""The kernels' disk cache."""

import errno
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numba
import pytest

from pymg_problems.numeric import compiling

ROOT = Path(__file__).parents[3]
FILES = {
    "__init__": "",
    "constants": "GAIN = 2",
    "helper": "from pymg_problems.numeric.compiling import inlined\n"
    "from toy import constants\n"
    "@inlined\ndef scaled(x):\n    return constants.GAIN * x",
    "loop": "from pymg_problems.numeric.compiling import kernel\n"
    "from toy.helper import (\n    scaled,\n)\n"
    "@kernel\ndef run(x):\n    return scaled(x) + 1",
    "unrelated": "",
}


def test_a_kernel_is_compiled_again_only_when_a_source_behind_it_changes(tmp_path):
    def value_and_cache_hits():
        code = (
            "from toy import loop, unrelated\n"
            "print(loop.run(10), len(loop.run.compiled.stats.cache_hits))"
        )
        environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    assert value_and_cache_hits() == ["21", "0"]
    (tmp_path / "toy" / "unrelated.py").write_text("A = 1")
    assert value_and_cache_hits() == ["21", "1"]
    (tmp_path / "toy" / "constants.py").write_text("GAIN = 3")
    assert value_and_cache_hits() == ["31", "0"]


def doubled(x):
    return 2 * x


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch, caplog):
    """Makes the kernel as a new process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    caplog.set_level("INFO", "pymg_problems")
    compiling._say_that_it_has_no_cache.cache_clear()
    return lambda: compiling.kernel(doubled)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["emptied", "cut", "flipped"])
def test_a_damaged_cache_file_is_compiled_again(fresh_kernel, tmp_path, ending, damage):
    assert fresh_kernel()(4) == 8
    (path,) = tmp_path.rglob(f"*.{ending}")
    head, tail = (content := path.read_bytes())[: len(content) // 2], content[len(content) // 2 :]
    flipped = head + bytes(byte ^ 255 for byte in tail[:64]) + tail[64:]
    path.write_bytes({"emptied": b"", "cut": head, "flipped": flipped}[damage])
    for n_hits in (0, 1):
        assert (kernel := fresh_kernel())(4) == 8
        assert len(kernel.compiled.stats.cache_hits) == n_hits


@pytest.mark.parametrize(
    ("place", "error"),
    [
        ("_CacheLocator.ensure_cache_path", PermissionError(errno.EROFS, "Read-only")),
        ("IndexDataCacheFile._open_for_write", OSError(errno.ENOSPC, "No space left")),
        ("Cache.__init__", AttributeError("Numba's private names have changed")),
    ],
)
def test_a_kernel_runs_without_its_cache(fresh_kernel, monkeypatch, caplog, place, error):
    monkeypatch.setattr(f"numba.core.caching.{place}", Mock(side_effect=error))
    assert fresh_kernel()(4) == 8
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_numba_disable_jit_is_named(fresh_kernel, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ImportError, match=r"NUMBA_DISABLE_JIT is set.*Unset it"):
        fresh_kernel()(4)
