import pytest
from support import phosdia


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder and what it printed."""
    out = tmp_path_factory.mktemp("demo")
    result = phosdia("demo", "--out", out)
    assert result.returncode == 0, result.stderr
    return out, result.stdout
