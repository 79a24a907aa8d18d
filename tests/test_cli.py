"""The commands, from their arguments to what they print, save and exit with."""

import csv
import itertools
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from typer.testing import CliRunner

from intlsq.cli.commands import app
from intlsq.files import saving
from tests.corpus import CORPUS, needs_corpus

ROOT = Path(__file__).parents[1]
DEMO = {
    name: np.array(v) for name, v in json.loads((ROOT / "examples/demo.json").read_text()).items()
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "examples/demo.json", tmp_path)
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def answer(line, code=0):
    return json.loads(run(f"{line} --json", code).stdout, parse_constant=pytest.fail)


def best_by_trial(A, B, y, values, weights=1.0):
    """Return (rss, z) for every z with entries among the values, best first."""
    root = np.sqrt(np.broadcast_to(weights, len(y)))[:, None]
    points = np.array(list(itertools.product(values, repeat=B.shape[1])))
    rss = np.linalg.lstsq(root * A, root * (y[:, None] - B @ points.T))[1]
    return sorted(zip(rss, points.tolist(), strict=True))


def test_the_demo_as_json():
    got, expected = answer("solve demo.json -p 3"), best_by_trial(**DEMO, values=range(-8, 9))[:3]
    assert [point["z"] for point in got["candidates"]] == [z for _, z in expected]
    assert [point["rss"] for point in got["candidates"]] == pytest.approx([r for r, _ in expected])
    assert (got["format_version"], got["status"], got["z"]) == (1, "optimal", [3, -2, 4])
    assert got["x"] == pytest.approx([np.mean(DEMO["y"] - DEMO["B"] @ got["z"])])
    assert got["lower_bound"] <= got["rss"] == got["candidates"][0]["rss"]
    assert got["nodes"] > 0


def test_the_demo_as_a_table():
    text = run("solve demo.json -p 60").stdout
    assert text.startswith("Proved optimal")
    assert re.findall(r"z\[\d] +(\S+) +integer", text) == ["3", "-2", "4"]
    assert "the first of 60" in text


def test_separate_files_of_mixed_formats():
    np.save("A.npy", DEMO["A"].ravel())
    scipy.io.mmwrite("B.mtx", DEMO["B"])
    Path("y.csv").write_text(";".join(map(str, DEMO["y"])).replace(".", ","), "utf-16")
    assert answer("solve -A A.npy -B B.mtx -y y.csv") == answer("solve demo.json")
    np.savez("other.npz", H=DEMO["B"], X=DEMO["A"])
    assert answer("solve other.npz --var B=H --var A=X -y demo.json")["z"] == [3, -2, 4]


@needs_corpus
@pytest.mark.parametrize("name", ["amb18", "geofree", "large", "sixdim", "small"])
def test_matlab_files_give_their_truth(name):
    shutil.copy(CORPUS / "mat" / f"{name}.mat", "p.mat")
    got = answer("solve p.mat")
    assert got["z"] == scipy.io.loadmat("p.mat")["truth"].ravel().tolist()
    assert got["ratio"] == pytest.approx(got["candidates"][1]["rss"] / got["rss"])


@needs_corpus
@pytest.mark.parametrize("case", ["", "4"])
def test_fplll_files_give_their_closest_vector(case):
    numbers = {}
    for part in ("in_lattice", "in_target", "out"):
        text = Path(shutil.copy(CORPUS / "cvp" / f"example_cvp_{part}{case}", part)).read_text()
        numbers[part] = np.array(re.findall(r"-?\d+", text), int)
    z = answer("solve -B in_lattice -y in_target")["z"]
    assert (z @ numbers["in_lattice"].reshape(len(z), -1) == numbers["out"]).all()


def test_bounds_from_a_file_and_from_flags():
    np.savez("p.npz", B=np.eye(3), y=[-5.2, 0.3, 5.2], l=-1, u=[1, 2, 3])
    Path("lo.txt").write_text("-inf\n2\n0\n")
    assert answer("solve p.npz")["z"] == [-1, 0, 3]
    assert answer("solve p.npz --lower -inf --upper 4")["z"] == [-5, 0, 4]
    assert answer("solve p.npz -l -2,1,0")["z"] == [-2, 1, 3]
    assert answer("solve p.npz --lower lo.txt")["z"] == [-5, 2, 3]


def test_named_equality_and_weights():
    np.savez("p.npz", B=np.eye(2), y=[0.0, 0.0], ones=[1, 1], total=4, w=[3, 1])
    assert answer("solve p.npz --var C=ones --var d=total --var weights=w")["z"] == [1, 3]


def test_every_point_within_a_radius():
    np.savez("p.npz", B=np.eye(2), y=[0, 0])
    assert len(answer("solve p.npz --all --max-rss 2")["candidates"]) == 9


def test_infeasible():
    got = answer("solve demo.json --max-rss 0.001 -o r.csv --plot r.png", code=4)
    assert got["status"] == "infeasible"
    assert (got["z"], got["x"], got["rss"], got["candidates"]) == (None, None, None, [])
    assert "infeasible" in Path("r.csv").read_text()
    assert "Infeasible" in run("solve demo.json --max-rss 0.001 -o r.mat", code=4).stdout


def test_an_rss_that_overflows_is_null():
    np.savez("p.npz", B=[[1e200]], y=[2.25e200])
    got = answer("solve p.npz")
    assert (got["status"], got["z"], got["rss"]) == ("optimal", [2], None)


def test_complex_results():
    np.savez("p.npz", B=np.eye(2), y=[1.1 - 2.2j, 3j])
    assert answer("solve p.npz -o r.csv")["z"] == {"real": [1, 0], "imag": [-2, 3]}
    assert float(read_csv("r.csv")[0]["z[0].imag"]) == -2
    assert "1-2j" in run("solve p.npz").stdout


def test_a_solution_beyond_int64():
    np.savez("p.npz", B=[[1.0]], y=[1e30])
    assert "p.npz" in run("solve p.npz", code=5).stderr


def test_fit():
    got = answer("fit examples/kits.csv --target MASS --intercept")
    assert got["coefficients"] == {"bolt": 4, "washer": 12, "bracket": 2, "intercept": got["x"][0]}
    assert re.search(r"washer +12 ", run("fit examples/kits.csv --target mass --intercept").stdout)


def test_fit_with_a_real_column_weights_and_bounds():
    t, a, b, w, y = np.random.default_rng(1).uniform(0, 1, (5, 9)) * [[1], [1], [1], [9], [9]]
    np.savetxt("t.csv", np.column_stack([t, a, b, w, y]), delimiter=",", header="t,a,b,w,y")
    rss, z = best_by_trial(t[:, None], np.column_stack([b, a]), y, range(3), w)[0]
    got = answer("fit t.csv --target y --columns b,a --real t --weights w -l 0 -u 2")
    assert (got["z_names"], got["z"], got["rss"]) == (["b", "a"], z, pytest.approx(rss))


def read_csv(name):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_column_name_stays_text():
    names = ["=1+1", "[/bold]:smile:", "é\x1b[2J;@x"]
    Path("t.csv").write_text(",".join([*names, "y"]) + "\n1,0,0,1\n0,1,0,2\n0,0,1,3", "utf-8")
    text = run("fit t.csv --target y -o r.csv").stdout
    assert "[/bold]:smile:" in text
    assert "\x1b" not in text + run("fit t.csv --target none", code=2).stderr
    assert list(read_csv("r.csv")[0])[2:5] == ["z:=1+1", "z:[/bold]:smile:", "z:é\\x1b[2J;'@x"]
    assert answer("fit t.csv --target y")["z_names"] == names


def test_saved_results():
    line = "fit examples/kits.csv --target mass --intercept -p 2"
    got = answer(line)
    for suffix in saving.WRITERS:
        run(f"{line} --output r{suffix}")
    assert json.loads(Path("r.json").read_text()) == got
    rows = read_csv("r.csv")
    assert [float(row["rss"]) for row in rows] == [point["rss"] for point in got["candidates"]]
    assert (rows[0]["z:washer"], rows[0]["format_version"]) == ("12", "1")
    for saved in dict(np.load("r.npz")), scipy.io.loadmat("r.mat", squeeze_me=True):
        for name in ("format_version", "status", "z", "rss", "lower_bound", "nodes", "z_names"):
            assert np.asarray(saved[name]).tolist() == got[name]
        assert saved["candidates_z"].tolist() == [point["z"] for point in got["candidates"]]


def test_a_failed_write_keeps_the_old_file_and_prints_the_answer(monkeypatch):
    def fill_disk(record, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    Path("r.json").write_text("old")
    before = sorted(os.listdir())
    monkeypatch.setitem(saving.WRITERS, ".json", fill_disk)
    done = run("solve demo.json -o r.json", code=2)
    assert "Proved optimal" in done.stdout
    assert "cannot write r.json: No space left" in done.stderr
    assert (Path("r.json").read_text(), sorted(os.listdir())) == ("old", before)


@pytest.mark.parametrize("method", ["lll", "miles", "bkz --block 3"])
def test_reduce(method):
    got = answer(f"reduce demo.json --method {method} -o r.npz")
    R, Z = np.array(got["R"]), np.array(got["Z"])
    assert abs(np.linalg.det(Z)) == pytest.approx(1)
    assert pytest.approx((DEMO["B"] @ Z).T @ (DEMO["B"] @ Z)) == R.T @ R
    assert R.T @ got["y"][:3] == pytest.approx((DEMO["B"] @ Z).T @ DEMO["y"])
    assert np.load("r.npz")["Z"].tolist() == got["Z"]


def test_the_quality_of_a_skewed_square_lattice():
    Path("basis").write_text("[[3 4][2 3]]")
    got = answer("reduce basis -o r.csv")
    assert list(got["before"].values()) == pytest.approx(
        [np.log10(5 * 13**0.5), 5**0.5, 25, 13**0.5, 5]
    )
    assert list(got["after"].values()) == pytest.approx([0, 1, 1, 1, 1])
    assert [row["variable"] for row in read_csv("r.csv")][:5] == ["format_version", *"RRZZ"]
    assert re.search(r"longest column +5 +1", run("reduce basis").stdout)


def test_reduce_a_covariance():
    Q = np.array([[53.4, 38.4], [38.4, 28.0]])
    np.savez("p.npz", Qahat=Q)
    got = answer("reduce p.npz")
    R, Z = np.array(got["R"]), np.array(got["Z"])
    assert pytest.approx(Z.T @ np.linalg.inv(Q) @ Z) == R.T @ R


@pytest.mark.parametrize(
    ("line", "title"),
    [
        ("solve demo.json -p 4", "The 4 best points"),
        ("solve plane.npz", "Rounding gives (1, 2); the best point is (2, 2)"),
        ("reduce demo.json --method miles", "method miles"),
    ],
)
def test_plot(line, title):
    pytest.importorskip("matplotlib")
    np.savez("plane.npz", a=[1.45, 1.6], Q=[[53.4, 38.4], [38.4, 28.0]])
    run(f"{line} --plot p.svg")
    assert title in Path("p.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve", "B is missing"),
        ("solve absent.mat", "cannot read absent.mat"),
        ("solve examples", "cannot read examples"),
        ("solve examples/kits.csv", "intlsq fit"),
        ("solve demo.json -y short.txt", "y from short.txt"),
        ("solve -B short.txt -y short.txt -A short.txt", "A from short.txt"),
        ("solve -a short.txt -Q demo.json", "--var Q=NAME"),
        ("solve -a short.txt -Q short.txt -l 0", "--lower bounds a problem of B and y"),
        ("solve -B short.txt --encoding klingon", "--encoding klingon is unknown"),
        ("solve demo.json --scheduler ' '", "--scheduler"),
        ("solve demo.json --var H", "must be ROLE=NAME"),
        ("solve demo.json --var C=B", "needs both"),
        ("solve demo.json -p 0", "-p must be a whole number"),
        ("solve demo.json -p two", "Invalid value"),
        ("solve demo.json --all", "give --max-rss"),
        ("solve demo.json --time-limit nan", "--time-limit must be"),
        ("solve demo.json --lower 0,5", "has 2 bounds, but z has 3"),
        ("solve demo.json --lower low", "not a number, a list of numbers or a file"),
        ("solve demo.json --lower 2 --upper 1", "l from --lower 2"),
        ("solve demo.json -o r.txt", "must end in one of .json"),
        ("solve demo.json -o absent/r.csv", "cannot write absent/r.csv"),
        ("solve demo.json -o ./demo.json", "also uses it"),
        ("solve demo.json --plot r.doc", "must end in one of .png"),
        ("fit demo.json --target y", "intlsq solve"),
        ("reduce demo.json --delta 7", "delta"),
    ],
)
def test_bad_input(line, message):
    Path("short.txt").write_text("1\n2\n")
    done = run(f"{line} --json", code=2)
    assert message in done.stderr
    assert not done.stdout


def test_the_manual_s_examples_run():
    manual = (ROOT / "docs/command-line.md").read_text("utf-8")
    lines = re.findall(r"^\$ intlsq (.*)", manual, re.MULTILINE)
    assert lines
    for line in lines:
        run(line)


@pytest.mark.parametrize("line", ["fit", "fit examples/kits.csv", "reduce"])
def test_a_missing_argument_is_reported(line):
    assert "Missing" in run(line, 2).output
