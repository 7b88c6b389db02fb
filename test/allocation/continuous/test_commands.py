import json

import numpy as np
import pytest
from click.testing import CliRunner

from ros_locpower import Problem
from ros_locpower._cli.main import locpower
from ros_locpower._report.allocation_plot import draw_allocation
from ros_locpower._reproduction.claims import Claim, compare
from ros_locpower._reproduction.figures import PANELS, Case
from ros_locpower._reproduction.trials import Samples, run
from support.allocation import EXAMPLES, ring_problem, solved


@pytest.fixture
def solve(tmp_path):
    def invoke(data, *options):
        path = tmp_path / "problem.json"
        path.write_text(json.dumps(data, indent=1))
        return CliRunner().invoke(locpower, ["solve", str(path), *map(str, options)])

    return invoke


def test_json_gives_status_powers_and_worst_case_by_id(solve):
    answer = json.loads(solve(ring_problem(3), "--json", "--method", "nominal").stdout)
    assert answer["status"] == "optimal"
    assert answer["powers"] == pytest.approx(dict.fromkeys(["a0", "a1", "a2"], 2 / 3), rel=1e-4)
    assert answer["worst_case"] == pytest.approx({"r0": 0.1}, rel=1e-5)


def test_an_infeasible_problem_names_its_agent_and_stays_valid_json(solve):
    answer = json.loads(solve(ring_problem(2), "--json").stdout, parse_constant=pytest.fail)
    assert (answer["worst_case"], answer["infeasible_agents"]) == ({"r0": None}, ["r0"])
    assert "Infeasible because of: r0." in solve(ring_problem(2)).stdout


def test_the_table_keeps_ids_as_typed_and_warns_of_an_uncertified_method(solve):
    text = solve(ring_problem(id="007", zeta=[1e4, 2e4]), "--method", "nominal").stdout
    assert text.splitlines()[9].split()[::3] == ["007", "NO"]
    assert "not certified" in text


def test_bad_input_exits_2_with_the_file_line_and_cause(solve):
    outcome = solve(ring_problem(accuracy="15 cm"))
    assert outcome.exit_code == 2
    assert "problem.json:43: agents[0].accuracy: '15 cm' has a unit" in outcome.output


@pytest.mark.parametrize(
    "options", [("--method", "best"), ("--plot", "site.txt"), ("--plot", "missing/site.png")]
)
def test_a_bad_option_exits_2(solve, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert solve(ring_problem(), *options).exit_code == 2


def test_the_plot_treats_ids_as_text(solve, tmp_path):
    assert solve(ring_problem(id=r"$\bad{$"), "--plot", tmp_path / "site.svg").exit_code == 0
    assert r"$\bad{$" in (tmp_path / "site.svg").read_text()


def test_the_plot_of_a_radar_network_labels_every_antenna_and_target():
    problem = Problem.from_file(EXAMPLES / "radar.yaml")
    axes = draw_allocation(problem, solved(problem, "upper")).axes[0]
    names = [text.get_text().split()[0] for text in axes.texts]
    assert names == ["t0", "t1", "t2", "t3", "e0", "e1", "e2", "drone"]


def test_reproduce_draws_every_figure_and_finds_the_socp_equal_to_the_sdp(tmp_path):
    outcome = CliRunner().invoke(locpower, ["reproduce", "--trials", "1", "--out", str(tmp_path)])
    assert {path.stem for path in tmp_path.iterdir()} == {f"figure-{p.name}" for p in PANELS}
    rows = [line.split("|") for line in outcome.stdout.splitlines() if "| SDP " in line]
    assert [row[4].strip() for row in rows] == ["+0.0%", "+0.0%"]
    row = next(line for line in outcome.stdout.splitlines() if "adaptive: 8" in line).split("|")
    as_written, halved = (float(row[column].strip(" %")) for column in (4, 7))
    assert as_written < halved < 0  # A smaller disc leaves the paper's bound less slack.


def test_only_the_robust_optimum_meets_the_papers_worst_case():
    case = Case(False, 8, 1, 0.15)
    samples = run([case.by("optimum"), case.by("non-robust")], range(3), seed=0)
    assert samples[case.by("optimum")].speb == pytest.approx([1, 1, 1], abs=1e-3)
    assert (samples[case.by("non-robust")].speb > 1.2).all()


def test_a_claim_is_compared_on_the_networks_that_both_sides_solve():
    case, unused = Case(False, 8, 1), np.zeros(4)
    samples = {
        case.by("SOCP"): Samples(np.array([1.0, 1, 4, 9]), unused),
        case.by("uniform"): Samples(np.array([2.0, 4, 4, np.inf]), unused),
    }
    row = compare(Claim("here", case, "SOCP", "uniform", "-40%"), samples)
    assert row[2:] == ["-40%", "-50.0%", "-40.0%", "3"]
