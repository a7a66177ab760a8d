"""report.html in headless Chromium."""

from contextlib import contextmanager

import pandas as pd
import pytest
from browser import opened
from support import phosdia, rng
from traced_results import traced_results

pytestmark = pytest.mark.integration


@contextmanager
def report_in(folder):
    with opened((folder / "report.html").as_uri()) as page:
        page.wait_for_selector("#loading", state="hidden")
        yield page


def column(page, number):
    return page.locator(f"#site-table tbody td:nth-child({number})").all_inner_texts()


def test_a_jobs_report_draws_its_plots_and_finds_a_site(demo):
    top = pd.read_csv(demo[0] / "statistics" / "site_tests.tsv", sep="\t").iloc[0]
    runs = len(list((demo[0] / "input").glob("*.mzML")))
    with report_in(demo[0]) as page:
        has_borrowed = pd.read_parquet(demo[0] / "report.parquet").Borrowed.any()
        assert page.locator("#quality-figures svg").count() == 12 + has_borrowed
        assert page.locator("#volcano .point").count() > 300
        assert page.locator("[data-name=heat_map] image").count() == 2  # with its colour bar
        page.fill("#search", top.Site.lower())
        assert f"{top['Log2.Fold.Change']:.2f}" in page.locator("#site-table tbody tr").first.inner_text()
        page.click("#site-table tbody tr")
        ions = page.evaluate("document.getElementById('mirror').data[0].x.length")
        assert ions >= 6 and page.locator("#mirror .point").count() == 2 * ions
        assert page.locator("#chromatograms .scatterlayer .js-line").count() == runs * (ions + 1)  # with MS1
        first = page.inner_text("#precursor")
        page.fill("#search", "")
        page.click("#site-table tbody tr >> nth=150")
        assert page.inner_text("#precursor") != first
        assert "moderated t and F tests" in page.inner_text("#methods")
        assert "proteins.fasta" in page.inner_text("#methods")


def test_sites_are_found_sorted_and_opened_on_a_narrow_screen(tmp_path):
    assert phosdia("stats", traced_results(tmp_path / "job"), "--out", tmp_path / "out").returncode == 0
    with report_in(tmp_path / "out") as page:
        page.set_viewport_size({"width": 380, "height": 800})
        page.click("#site-table th >> text=Site")
        page.fill("#search", "gene1")
        assert set(column(page, 1)) == {"GENE1"}
        positions = [int(site.partition("_")[2][1:]) for site in column(page, 2)]
        assert positions == sorted(positions) and positions[0] < 100 < positions[-1]
        page.fill("#search", "gene1*")
        assert set(column(page, 1)) == {"GENE1", "GENE10"}

        page.fill("#search", "GENE2 T194")
        page.click("#site-table tbody tr")
        assert page.inner_text("#site-command") == "phosdia plot . SIM0002_T194 --out SIM0002_T194.svg"
        assert page.locator("#quantities .point").count() == 2 * 3
        assert page.locator("#chromatograms .scatterlayer .js-line").count() == 4 * 5
        assert page.locator("#chromatograms .annotation-text").first.text_content() == "not found"
        label = page.locator("#volcano .annotation-text-g").first
        label.click()
        assert page.inner_text("#site-name").endswith(label.text_content().split()[1])
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        with page.expect_download() as download:
            page.click("[data-name=heat_map] >> text=Save as SVG")
        assert download.value.path().read_bytes() == (tmp_path / "out/figures/heat_map.svg").read_bytes()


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
    with report_in(tmp_path) as page:
        assert page.inner_text("#outliers").endswith("<b id='x'>7 has few sites.")
        assert page.locator("#x, body a[href='x'], svg a, td i").count() == 0
        before = page.inner_text("#verdict")
        page.select_option("#contrast", index=2)
        assert page.inner_text("#verdict") != before
        assert page.locator("#site-table tbody tr").count() == 200
        page.click("#site-table tbody tr")
        assert page.locator("#quantities .point").count() >= 499
        assert page.inner_text("#site-command").startswith("phosdia plot . '<i>P")
        assert page.locator("#x, body a[href='x'], svg a, td i, h2 i").count() == 0
