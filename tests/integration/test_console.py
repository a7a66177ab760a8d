"""The web console in headless Chromium. Screenshots stay in each test's temporary folder."""

import http.client
import json
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest
from browser import opened
from servers import Service, free_port
from traced_results import traced_results

from phosdia.cli.folder_console import serve_folder
from phosdia.runtime.uris import to_path

pytestmark = pytest.mark.integration

TOKEN, MARKUP = "token-of-the-lab-0123456789", "<img src=x onerror=alert(1)><b id=x>"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("console"), f"127.0.0.1:{free_port()}"
    (folder / "access.yaml").write_text(json.dumps({"projects": {"lab": {"tokens": [TOKEN]}}}))
    with Service(
        "all", folder / "store", folder / "log", "--web", address, "--access", folder / "access.yaml"
    ):
        yield f"http://{address}/"


@contextmanager
def signed_in(url, view):
    with opened(url, harmless="401") as page:
        page.fill("[name=token]", "token-of-nobody")
        page.click("#sign-in-form button")
        page.wait_for_selector("#problem:has-text('does not know this token')")
        page.fill("[name=token]", TOKEN)
        page.click("#sign-in-form button")
        page.wait_for_selector("#job-list > *")
        page.click(f"nav >> text={view}")
        yield page


def test_a_peptide_is_predicted_and_two_isomers_are_mirrored(url, tmp_path):
    def predict(peptide, isomer=""):
        page.fill("[name=peptide]", peptide)
        page.fill("[name=isomer]", isomer)
        page.click("#predict-form button")
        page.wait_for_selector("#predict-form button:enabled")

    with signed_in(url, "Predict") as page:
        predict("GHLS[Phospho]EGLVTSK")
        assert "GHLS(UniMod:21)EGLVTSK\t604.2896" in page.inner_text("#predicted")
        assert page.locator("#spectrum .point").count() == 25
        predict("GHLS[Phospho]EGLVTSK", "_GHLSEGLVT(ph)SK_")
        [above, _] = page.evaluate("document.getElementById('spectrum').data")
        red = {
            label.partition("+")[0]
            for label, colour in zip(above["text"], above["marker"]["color"])
            if colour == "#d1495b"
        }
        assert {"b4", "y3"} <= red <= {f"b{n}" for n in range(4, 9)} | {f"y{n}" for n in range(3, 8)}
        page.screenshot(path=tmp_path / "mirror.png", full_page=True)
        predict(MARKUP)
        assert page.inner_text("#problem").startswith(f"{MARKUP} cannot be predicted")


def test_a_list_becomes_a_library_on_the_kits_scale(url, tmp_path):
    kit = {
        "LGGNEQVTR": 1000,
        "YILAGVENSK": 1045,
        "TPVITGAPYEYR": 1058,
        "GTFIIDPGGVIR": 1095,
        "LFLQFGAQGSPFLK": 1125,
    }
    pd.DataFrame({"peptide": list(kit), "irt": list(kit.values())}).to_csv(tmp_path / "kit.csv", index=False)
    (tmp_path / "list.csv").write_text("peptide,charge\nGHLS[Phospho]EGLVTSK,2\n")
    with signed_in(url, "Library") as page:
        page.set_input_files("[name=peptides]", tmp_path / "list.csv")
        page.set_input_files("[name=kit]", tmp_path / "kit.csv")
        page.click("#library-form button")
        with page.expect_download() as download:
            page.click("text=Download 3 precursors")
        assert pd.read_csv(download.value.path(), sep="\t").Tr_recalibrated.between(1000, 1125).all()
        page.screenshot(path=tmp_path / "library.png")


def test_a_cohort_goes_from_upload_to_chromatograms(url, small, tmp_path):
    runs = [shutil.copy(small.runs[0], tmp_path / f"{MARKUP}.mzML"), small.runs[2], tmp_path / "cut.mzML"]
    runs[2].write_bytes(small.runs[1].read_bytes()[:3_000_000])
    with signed_in(url, "New job") as page:
        page.fill("[name=title]", MARKUP)
        for name, files in (("runs", runs), ("fasta", small.fasta), ("library", small.library)):
            page.set_input_files(f"[name={name}]", files)
        page.select_option("[name=passes]", "1")
        page.click("text=Check and estimate")
        page.wait_for_selector("text=3 runs against about")
        page.screenshot(path=tmp_path / "submit.png", full_page=True)
        page.click("[name=start]")
        page.click("#job-cancel")
        page.wait_for_selector("#job-state:has-text('Cancelled')")
        page.click("#job-retry")
        page.wait_for_selector("#job-steps td:has-text('search <img')")
        page.screenshot(path=tmp_path / "running.png")
        page.wait_for_selector("text=Succeeded, but 1 of 3 runs failed")
        assert page.inner_text("#job-title") == MARKUP

        with page.expect_download() as download:
            page.click("#job-files >> text=sites.tsv >> nth=0")
        sites = pd.read_csv(download.value.path(), sep="\t").dropna(subset=[MARKUP, small.runs[2].stem])
        site = sites.Site[sites[MARKUP].idxmax()]
        page.fill("[name=text]", site.lower())
        page.click("#site-form button")
        page.wait_for_selector("#site-form button:enabled")
        assert site in page.inner_text("#site-name")
        ions = page.evaluate("document.getElementById('mirror').data[0].x.length")
        assert ions >= 6 and page.locator("#chromatograms .scatterlayer .js-line").count() == 2 * (ions + 1)
        assert (
            " ".join(page.locator("#chromatograms .gtitle").first.locator("tspan").all_text_contents())
            == MARKUP
        )
        assert page.locator("#x, main img").count() == 0
        page.screenshot(path=tmp_path / "job.png", full_page=True)

        with page.context.expect_page() as report:
            page.click("#job-report")
        report.value.wait_for_selector("#site-table tbody tr")
        assert report.value.evaluate("origin") == "null"
        address = page.get_attribute("#job-report", "href")
        page.click("#sign-out")
        page.wait_for_selector("#sign-in-view:visible")
        assert page.request.get(url + address).status == 401


def test_a_timstof_folder_arrives_as_its_two_files(url, tmp_path):
    (run := tmp_path / "day" / "A 1.d").mkdir(parents=True)
    files = {"analysis.tdf": b"database", "analysis.tdf_bin": b"scans" * 1000}
    for name, content in (files | {"other.txt": b"unused"}).items():
        (run / name).write_bytes(content)
    with signed_in(url, "New job") as page:
        page.set_input_files("[name=folders]", run.parent)
        with page.expect_response("**/upload?*") as upload:
            page.click("text=Check and estimate")
        stored = to_path(upload.value.json()["uri"])
    assert stored.name == run.name and {path.name: path.read_bytes() for path in stored.iterdir()} == files


def test_a_folder_is_viewed_with_every_run_of_a_site(tmp_path):
    with serve_folder(traced_results(tmp_path / "job"), 0) as url, opened(url) as page:
        page.fill("[name=text]", "gene2 t194")
        page.click("#site-form button")
        page.wait_for_selector("#site-form button:enabled")
        assert page.inner_text("#site-name").startswith("GENE2 T194")
        outcomes = page.locator("#chromatograms .annotation-text").all_text_contents()
        assert outcomes == ["not found", *["found, probability 1.00"] * 3]
        assert page.locator("#chromatograms .scatterlayer .js-line").count() == 4 * 5
        page.screenshot(path=tmp_path / "folder.png", full_page=True)


def test_other_sites_pages_cannot_use_a_local_console(tmp_path):
    def status(headers):
        connection = http.client.HTTPConnection(address)
        connection.request("POST", "/call/ListJobs", "{}", headers)
        return connection.getresponse().status

    with Service("coordinator", tmp_path, tmp_path / "log", "--web", address := f"127.0.0.1:{free_port()}"):
        assert [
            status(own) for own in ({"X-Phosdia": "1"}, {}, {"X-Phosdia": "1", "Host": "other.invalid"})
        ] == [200, 403, 403]
