"""report.html in headless Chromium."""

import pandas as pd
import pytest
from browser import opened
from support import phosdia, rng

pytestmark = pytest.mark.integration


def test_a_jobs_report_draws_its_plots_and_finds_a_site(demo):
    top = pd.read_csv(demo[0] / "statistics" / "site_tests.tsv", sep="\t").iloc[0]
    with opened((demo[0] / "report.html").as_uri()) as page:
        assert page.locator("#run-plots .js-plotly-plot").count() == 12
        assert page.locator("#volcano .point").count() > 300
        assert page.locator("#heatmap image").count() == 1
        page.select_option("#top-site", label=f"{top.Gene} {top.Site}")
        assert page.locator("#chromatograms .scatterlayer .js-line").count() == 6 * 6
        assert page.locator("#mirror .point").count() == 24
        page.fill("#search", top.Site.lower())
        assert f"{top['Log2.Fold.Change']:.2f}" in page.locator("#site-table tbody tr").first.inner_text()
        first = page.inner_text("#precursor")
        page.locator("#top-site").select_option(
            page.locator("#top-site option:not(:checked)").first.get_attribute("value")
        )
        assert page.inner_text("#precursor") != first
        assert "moderated t and F tests" in page.inner_text("#methods")


def test_500_runs_with_markup_in_their_names(tmp_path):
    markup = "<!--<script><b id='x'>"
    runs, values = [f"{markup}{n}" for n in range(500)], rng().lognormal(12, 0.2, (3000, 500))
    values[:500, 250:] *= 2
    values[1000:, 7] = 0
    pd.DataFrame(values, columns=runs).assign(Site=[f"<i>P{n}_S1" for n in range(3000)]).to_parquet(
        tmp_path / "m"
    )
    names = [f"<a href='x'>{'abc'[n // 200]}" for n in range(500)]
    pd.DataFrame({"run": runs, "condition": names}).to_csv(tmp_path / "d.csv")
    result = phosdia("stats", tmp_path / "m", "--design", tmp_path / "d.csv", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    with opened((tmp_path / "report.html").as_uri()) as page:
        assert page.inner_text("#outliers").endswith("<b id='x'>7 has few sites.")
        assert page.locator("#x, body a[href='x'], svg a, td i").count() == 0
        before = page.inner_text("#verdict")
        page.select_option("#contrast", index=2)
        assert page.inner_text("#verdict") != before
        assert page.locator("#site-table tbody tr").count() == 200
