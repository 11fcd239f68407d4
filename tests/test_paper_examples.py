"""The scripts that redo the papers' experiments, at a small size."""

import math
import runpy
from pathlib import Path

import pytest
from skimage import io

FOLDER = Path(__file__).parents[1] / "examples" / "papers"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_script(name, size):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name, str(size)])
        variables = runpy.run_path(str(FOLDER / f"{name}.py"))
        assert io.imread(f"{name}.jpg").std() > 20
        return variables

    return run_script


def test_chambolle_s_iterations_keep_their_bound(run):
    errors = run("chambolle", 48)["errors"]
    assert len(errors) == 4
    assert all(error <= tol for (_, tol), error in errors.items())


def test_darbon_s_dyadic_solution_is_the_exact_one_rounded(run):
    assert max(run("darbon", 48)["differences"]) <= 0.5 + 1e-9


def test_the_survey_s_constraints_deblur(run):
    variables = run("survey", 48)
    errors = variables["errors"]
    assert max(errors["global"], errors["local"]) < 0.8 * errors["data"]
    assert variables["cheeger"].ratios[0] == pytest.approx(2 + math.sqrt(math.pi), rel=0.03)


def test_lellmann_s_solvers_get_near_the_energy_of_the_truth(run):
    assert list(run("lellmann", 48)["ratios"].values()) == pytest.approx([1] * 3, abs=0.015)


def test_baeza_s_bands_get_within_a_hundredth_of_the_minimum(run):
    assert list(run("baeza", 64)["ratios"].values()) == pytest.approx([1] * 3, abs=0.01)
