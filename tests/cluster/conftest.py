import pytest
from cluster.control_plane import control_plane
from support import phosdia

from phosdia.cli.commands.demo import PLANTED_SPACE
from phosdia.simulation.cohort import simulate_cohort


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp("kubernetes")) as running:
        yield running


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    runs = [folder / name for name in simulate_cohort(folder, replicates=2, proteins=100, seed=0)]
    whole = runs[0].read_bytes()
    (folder / "cut.mzML").write_bytes(whole[: len(whole) // 2])
    with (folder / "design.tsv").open("a") as design:
        design.write("cut\tcontrol\n")
    sources = ["--fasta", folder / "proteins.fasta", "--design", folder / "design.tsv", "--model", "fast"]
    return [*runs, folder / "cut.mzML", *sources, *PLANTED_SPACE]


@pytest.fixture(scope="session")
def embedded(inputs, tmp_path_factory):
    out = tmp_path_factory.mktemp("embedded")
    result = phosdia("run", *inputs, "--out", out)
    assert result.returncode == 3, result.stderr
    return out
