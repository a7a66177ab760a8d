"""What a new analysis does to the files that its folder already holds."""

import json
import os
import shutil

import pytest

from phosdia_client.results import deliver, deliver_analysis
from phosdia_client.v1.common_pb2 import OutputFile
from phosdia_client.v1.coordinator_pb2 import SubmitJobResponse

FIRST = ("sites.tsv", "library.parquet", "msstats_ptm.csv", "statistics/site_tests.tsv")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def job(tmp_path):
    def make(label, names, **more):
        (folder := tmp_path / label).mkdir()
        for number, name in enumerate(names):
            (folder / str(number)).write_text(f"{label} {name}")
        files = [OutputFile(name=name, uri=(folder / str(n)).as_uri()) for n, name in enumerate(names)]
        return SubmitJobResponse(files=files, **more)

    return make


def fetch(uri, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(uri.removeprefix("file://"), path)


def listing(out):
    return {path.relative_to(out).as_posix() for path in out.rglob("*")} - {".phosdia-files.json"}


@pytest.mark.parametrize("was_a_job", [True, False])
def test_the_files_of_an_earlier_analysis_go(job, out, was_a_job):
    first = job("first", FIRST)
    deliver(first, out, fetch) if was_a_job else deliver_analysis(first.files, out, fetch, [], FIRST)
    deliver(second := job("second", ["sites.tsv"]), out, fetch, FIRST)
    assert listing(out) == {"sites.tsv", "job.json"}
    assert ((out / "sites.tsv").read_text(), second.notes) == ("second sites.tsv", [])


def test_what_the_user_wrote_edited_or_gave_as_input_stays_and_is_named(job, out):
    deliver(job("first", FIRST), out, fetch)
    (out / "msstats_ptm.csv").write_text("FIRST msstats_ptm.csv")
    for name in ("statistics/mine.txt", "perseus_sites.txt"):
        (out / name).write_text("mine")
    for label in ("second", "third"):
        later = job(label, ["sites.tsv"], input_hashes={(out / "library.parquet").as_uri(): ""})
        deliver(later, out, fetch, [*FIRST, "perseus_sites.txt"])
        kept = {
            "library.parquet",
            "msstats_ptm.csv",
            "perseus_sites.txt",
            "statistics",
            "statistics/mine.txt",
        }
        assert listing(out) == {"sites.tsv", "job.json", *kept}
        [note] = json.loads((out / "job.json").read_text())["notes"]
        assert (
            "library.parquet (an input), msstats_ptm.csv (edited), perseus_sites.txt (of unknown origin)"
            in note
        )


@pytest.mark.parametrize("has_store", [True, False])
def test_a_folder_of_the_first_release_loses_only_its_unedited_files(job, out, tmp_path, has_store):
    deliver(job("first", FIRST), out, fetch)
    (out / ".phosdia-files.json").unlink()
    (out / "msstats_ptm.csv").write_text("edited")
    os.utime(out / "msstats_ptm.csv", (later_s := (out / "job.json").stat().st_mtime + 60, later_s))
    if not has_store:
        shutil.rmtree(tmp_path / "first")
    deliver(job("second", ["sites.tsv"]), out, fetch)
    assert listing(out) == {"sites.tsv", "job.json", "msstats_ptm.csv"}


def test_a_delivery_that_fails_leaves_the_earlier_analysis_whole(job, out, tmp_path):
    deliver(job("first", FIRST), out, fetch)
    before, second = listing(out), job("second", FIRST[:2])
    (tmp_path / "second" / "1").unlink()
    with pytest.raises(FileNotFoundError):
        deliver(second, out, fetch)
    assert (listing(out), (out / "sites.tsv").read_text()) == (before, "first sites.tsv")


def test_a_download_that_broke_off_is_there_for_the_next(job, out):
    def break_off(uri, path):
        path.with_name(f".partial-{path.name}").write_text("fir")
        raise KeyboardInterrupt

    def resume(uri, path):
        path.write_text(path.with_name(f".partial-{path.name}").read_text() + "st")

    with pytest.raises(KeyboardInterrupt):
        deliver(first := job("first", ["sites.tsv"]), out, break_off)
    deliver(first, out, resume)
    assert (listing(out), (out / "sites.tsv").read_text()) == ({"sites.tsv", "job.json"}, "first")
