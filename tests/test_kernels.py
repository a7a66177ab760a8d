"""Where compiled code is kept when neither the install nor the home folder can be written to."""

import importlib.util
import os
import sys
import tempfile

import numba
import pytest

from phosdia import kernels


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The fall-back. A file stands where each usual folder would be, which stops root too."""
    (tmp_path / "doubling.py").write_text(
        "from phosdia.kernels import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    kernels._private_folder.cache_clear()
    yield tmp_path / f"phosdia-kernels-{os.geteuid()}"
    kernels._private_folder.cache_clear()


def imported_kernel(folder, monkeypatch):
    spec = importlib.util.spec_from_file_location("doubling", folder.parent / "doubling.py")
    monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return module.double


def test_kernels_are_kept_in_a_private_temporary_folder(folder, monkeypatch):
    first, second = (imported_kernel(folder, monkeypatch) for _ in range(2))
    assert (first(2), second(3)) == (4, 6)
    assert [own.stats.cache_hits.total() for own in (first, second)] == [0, 1]
    assert folder.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("flaw", ["open to all", "a link", "another user's"])
def test_a_folder_that_others_could_fill_is_not_used(folder, monkeypatch, caplog, flaw):
    if flaw == "another user's":
        monkeypatch.setattr(os, "geteuid", lambda: 54321)
        folder = folder.with_name("phosdia-kernels-54321")
    target = folder.with_name("elsewhere") if flaw == "a link" else folder
    target.mkdir()
    target.chmod(0o777 if flaw == "open to all" else 0o700)
    if flaw == "a link":
        folder.symlink_to(target)
    assert imported_kernel(folder, monkeypatch)(2) == 4
    assert not list(target.iterdir())
    assert "NUMBA_CACHE_DIR" in caplog.text
