import pytest

from phosdia.statistics.report import writing
from phosdia.statistics.report.gallery import Gallery


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """Drawing takes most of a small analysis's time, and these tests make many. The fixtures of test_report.py draw."""
    monkeypatch.setattr(writing, "draw_gallery", lambda story, volcanoes: Gallery())
