import logging

import pytest

from phosdia.runtime.store import Store


def write(out):
    logging.getLogger("phosdia.test").warning("mind this")
    (out / "result").write_text("whole")
    return {"rows": 1}


def test_work_is_reused_by_content_not_by_name(tmp_path):
    store = Store(tmp_path / "store")
    for name, text in (("a", "same"), ("b", "same"), ("c", "other")):
        (tmp_path / name).write_text(text)
    first, renamed, changed = (store.produce("search/x", [tmp_path / name, 1], write) for name in "abc")
    assert [output.provenance.reused for output in (first, renamed, changed)] == [False, True, False]
    assert (renamed.folder, renamed.summary, renamed.provenance.notes) == (
        first.folder,
        {"rows": 1},
        ["mind this"],
    )
    assert not store.produce("search/x", [tmp_path / "a", 2], write).provenance.reused


def test_a_failed_step_leaves_nothing(tmp_path):
    def fail(out):
        write(out)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Store(tmp_path).produce("search/x", [], fail)
    assert not list((tmp_path / "search" / "x").iterdir())


def test_a_damaged_output_is_made_again(tmp_path):
    (Store(tmp_path).produce("search/x", [], write).folder / "result").write_text("cut")
    assert (Store(tmp_path).produce("search/x", [], write).folder / "result").read_text() == "whole"


def test_two_makers_of_one_output_agree(tmp_path):
    def overtaken(out):
        Store(tmp_path).produce("search/x", [], write)
        return write(out)

    assert Store(tmp_path).produce("search/x", [], overtaken).summary == {"rows": 1}
    assert len(list((tmp_path / "search" / "x").iterdir())) == 1
