import errno
import json
import os
import subprocess
import sys
import threading

import pytest
from support import phosdia

from phosdia.runtime.store import Store
from phosdia.runtime.user_cache import CAP_VARIABLE, UserCache, cache_folder, entries

MB = 1_000_000


def write(out):
    (out / "data").write_bytes(bytes(MB))
    return {}


def produce(cache, name, make=write, on_wait=lambda: None):
    return cache.produce("library/x", [name], make, on_wait)


@pytest.fixture
def command(tmp_path):
    """Each call gives the cache as a new command has it."""
    opened = []
    yield lambda: opened.append(UserCache(Store(tmp_path / "store"))) or opened[-1]
    for cache in opened:
        if cache._in_use:
            cache._in_use.close()


def used(cache, name):
    output = produce(cache, name)
    cache.close(is_finished=True)
    return output


def test_what_was_used_longest_ago_makes_room(command, monkeypatch):
    monkeypatch.setenv(CAP_VARIABLE, "0.0025")
    a, b = used(command(), "a"), used(command(), "b")
    os.utime(a.folder, (1, 1))
    os.utime(b.folder, (2, 2))
    assert used(command(), "a").provenance.reused
    c = used(command(), "c")
    assert {entry.path for entry in entries(cache_folder())} == {a.folder, c.folder}


def test_a_step_over_the_cap_serves_its_command_and_outlasts_an_interruption(command, monkeypatch):
    monkeypatch.setenv(CAP_VARIABLE, "0.0005")
    produce(interrupted := command(), "a")
    interrupted.close(is_finished=False)
    output = used(resumed := command(), "a")
    assert output.provenance.reused and not output.folder.exists()
    assert not interrupted.notes and CAP_VARIABLE in resumed.notes[0]


def test_clearing_spares_what_a_running_command_needs_and_other_files(command):
    def cleared_meanwhile(out):
        write(out)
        printed.append(phosdia("cache", "clear").stdout)
        return {}

    printed, old, running = [], used(command(), "old"), command()
    (stranger := old.folder.with_name("notes.txt")).touch()
    kept = [produce(running, "a"), produce(running, "b", cleared_meanwhile)]
    assert "Deleted 1.0 MB" in printed[0] and "running command" in printed[0]
    assert not old.folder.exists() and stranger.exists()
    assert all((output.folder / "data").exists() for output in kept)
    running.close(is_finished=True)
    assert json.loads(phosdia("cache", "show", "--json").stdout)["steps"] == 2
    assert json.loads(phosdia("cache", "clear", "--json").stdout)["bytes"] == 0


def test_what_a_killed_command_left_is_deleted(command, tmp_path):
    script = (
        "import os, pathlib\n"
        "from phosdia.runtime.user_cache import Store, UserCache\n"
        "def die(out): (out / 'half').touch(); os._exit(9)\n"
        "UserCache(Store(pathlib.Path('store'))).produce('library/x', ['a'], die, print)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert len(list(entries(cache_folder()))) == 1
    output = used(command(), "a")
    assert [entry.path for entry in entries(cache_folder())] == [output.folder]
    assert not list(cache_folder().glob("in_use/*"))


def test_a_command_waits_for_another_that_makes_the_same_step(command):
    def make_while_another_asks(out):
        second.start()
        assert is_waiting.wait(30)
        return write(out)

    is_waiting, outputs = threading.Event(), []
    second = threading.Thread(target=lambda: outputs.append(produce(command(), "a", None, is_waiting.set)))
    first = produce(command(), "a", make_while_another_asks)
    second.join()
    assert outputs[0].folder == first.folder and outputs[0].provenance.reused


@pytest.mark.parametrize("name", ["data", "step.json"])
def test_a_damaged_step_is_made_again(command, name):
    with (used(command(), "a").folder / name).open("r+b") as file:
        file.write(b"x")
    again = used(command(), "a")
    assert not again.provenance.reused and (again.folder / "data").read_bytes() == bytes(MB)
    assert again.folder.is_relative_to(cache_folder())


@pytest.mark.parametrize("case", ["no home", "no folder", "off"])
def test_without_a_cache_the_commands_own_store_serves(command, tmp_path, cache_home, monkeypatch, case):
    (tmp_path / "file").touch()
    variables = {
        "no home": {"XDG_CACHE_HOME": "relative", "HOME": tmp_path / "absent"},
        "no folder": {"XDG_CACHE_HOME": tmp_path / "file"},
        "off": {CAP_VARIABLE: 0},
    }
    for name, value in variables[case].items():
        monkeypatch.setenv(name, str(value))
    assert used(cache := command(), "a").folder.is_relative_to(tmp_path / "store")
    assert len(cache.notes) == (case == "no folder")
    assert not (tmp_path / "absent").exists() and not list(cache_home.iterdir())


def test_a_step_that_fills_the_disk_moves_to_the_store_and_frees_its_parts(command, tmp_path):
    def fill(out):
        if cache.holds(out):
            produce(cache, "a shard")
            raise OSError(errno.EDQUOT, "full")
        return write(out)

    earlier = produce(cache := command(), "earlier")
    assert produce(cache, "a", fill).folder.is_relative_to(tmp_path / "store")
    assert [entry.path for entry in entries(cache_folder())] == [earlier.folder]
    assert "quota" in cache.notes[0]


def test_only_a_library_of_fasta_files_is_cached_and_it_names_no_other_jobs_files(tmp_path):
    def build(customer, *more):
        (tmp_path / customer).mkdir()
        (fasta := tmp_path / customer / "a.fasta").write_text(
            ">P1\nMAGSPEELLKAVTDYGGLR\n>rev_P1\nRLGGYDTVAK\n"
        )
        out = ("--model", "fast", "--json", "--out", tmp_path / customer / "library.tsv")
        result = phosdia("library", "build", "--fasta", fasta, *more, *out)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def cached():
        return sorted(str(entry.path.parent.relative_to(cache_folder())) for entry in entries(cache_folder()))

    build("stored", "--store", tmp_path / "store")
    assert not cache_folder().exists()
    (tmp_path / "sites.tsv").write_text("protein\tposition\nP1\t4\n")
    build("listed", "--sites", tmp_path / "sites.tsv")
    assert cached() == ["library/proteins"]
    first = build("first")
    assert set(cached()) == {
        "library/proteins",
        "library/assembled",
        "prediction/library",
        "prediction/mobility",
    }
    second = build("second")
    assert second["library_uri"] == first["library_uri"] and cached().count("library/assembled") == 1
    [note] = second["provenance"]["notes"]
    assert str(tmp_path / "second") in note
