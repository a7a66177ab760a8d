"""Each step's notes are the same in the terminal, in job.json, in the report and in the console."""

import json

import pytest
from browser import opened
from servers import Service, free_port
from support import phosdia
from told import notes_in_report, notes_in_terminal

pytestmark = pytest.mark.integration

# Of the design's reader, which the coordinator calls; of the library; and of the statistics.
EXPECTED = ("design.tsv: left out 1 row", "library.tsv: left out 1 row", "No gene is in the gene sets")


@pytest.fixture
def flags(small, tmp_path):
    """The design and the library repeat their headers, and the gene set is of another species."""
    for path in (small.design, small.library):
        lines = path.read_text().splitlines(keepends=True)
        (tmp_path / path.name).write_text("".join([*lines, lines[0]]))
    (tmp_path / "sets.gmt").write_text("cycle\t\tCDC28\tCLB2\n")
    files = {"--design": "design.tsv", "--library": "library.tsv", "--gene-sets": "sets.gmt"}
    given = [word for flag, name in files.items() for word in (flag, tmp_path / name)]
    return [*small.runs, *given, "--fasta", small.fasta, "--passes", 1, "--out", tmp_path / "out"]


def checked_notes(result, out):
    notes, job = notes_in_terminal(result), json.loads((out / "job.json").read_text())
    assert notes == job["notes"] == notes_in_report(out)
    for words in EXPECTED:
        assert any(words in note for note in notes), words
    for step in job["steps"].values():
        assert all(any(note.endswith(own) for note in notes) for own in step.get("notes", []))
    return notes


def test_a_local_job_and_its_second_analysis(flags, tmp_path):
    notes = checked_notes(phosdia("run", *flags), tmp_path / "out")
    again = phosdia(
        "stats", tmp_path / "out", "--gene-sets", tmp_path / "sets.gmt", "--out", tmp_path / "again"
    )
    assert notes_in_terminal(again) == notes_in_report(tmp_path / "again") == notes


def test_a_servers_job_and_the_console(flags, tmp_path):
    web = f"127.0.0.1:{free_port()}"
    with Service("all", tmp_path / "store", tmp_path / "log", "--web", web) as server:
        notes = checked_notes(phosdia("run", *flags, "--server", server.address), tmp_path / "out")
        with opened(f"http://{web}/") as page:
            page.click("#job-list a")
            page.wait_for_selector("#job-notes li")
            assert page.locator("#job-notes li").all_text_contents()[-len(notes) :] == notes
