"""A net to plan, from a scenario file through the command."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from planned_nets import baran_wu, losses_kw, ring

import pymg_problems as mp
from pymg_problems.io.scenario.template import write_example
from pymg_studies.site_report.net import _as_feeders, _branches, net_picture
from pymg_studies.storage.fingerprint import fingerprint, problem_change

SCENARIO = """
task = "planning"
switchable_switches = true
loss_price = 0.1
[network]
file = "ring.json"
load_scale = { file = "load.csv", column = "share" }
[[capacitor]]
name = "<b>$ank$"
bus = ["B2", 15]
rated_kvar = [0, 600]
step_kvar = 300
"""


@pytest.fixture
def site(tmp_path):
    pp.to_json(ring(), str(tmp_path / "ring.json"))
    (tmp_path / "load.csv").write_text("share\n0.5\n0.6\n0.7\n0.8\n0.9\n1\n0.4\n0.3\n")
    (tmp_path / "site.toml").write_text(SCENARIO)
    return tmp_path / "site.toml"


def test_check_and_solve(pymg, site):
    text = pymg("check site.toml")
    assert "4 radial states" in " ".join(text.split())
    assert "No mistakes found" in text
    text = pymg("solve site.toml --out out")
    assert "enumeration of all 24 plans" in text
    assert "Re-checked by pandapower.runpp: feasible" in text
    page = Path("out/report.html").read_text()
    assert "&lt;b&gt;$ank$" in page
    assert "The lowest voltage is" in page
    schedule = pd.read_csv("out/schedule.csv")
    planned = pp.from_json("out/planned_net.json")
    assert losses_kw(planned) == pytest.approx(schedule.losses_kw[0], rel=1e-4)
    problem = mp.load_problem(site)
    assert problem.evaluate(problem.encode(schedule))[0] == pytest.approx(schedule.losses_kw.mean())


def test_compare(pymg, site):
    pymg("compare site.toml -a random -a l-shade --evals 300 --runs 2 --workers 1 --out study")
    (table,) = Path("study").rglob("schedule-*.csv")
    least = mp.load_problem(site).reference().F[0, 0]
    assert pd.read_csv(table).losses_kw.mean() == pytest.approx(least)


def test_a_study_sees_a_change_that_no_probe_shows(site):
    first = fingerprint(mp.load_problem(site))
    assert fingerprint(mp.load_problem(site)) == first
    changed = fingerprint(mp.load_problem(site, loss_price=0.2))
    assert problem_change(first, changed) == "its data have changed"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("15]", "51]", "the net has no bus 51"),
        ('task = "planning"', "", 'Write task = "planning"'),
        ("[network]", "[network]\nswitchable_lines = true", "belongs at the top"),
        ("loss_price", "form = 'compact'\nloss_price", "guided, plain"),
        ("rated_kvar", "rated_kvr", 'Did you mean "rated_kvar"'),
    ],
)
def test_mistakes(site, old, new, message):
    site.write_text(SCENARIO.replace(old, new))
    with pytest.raises(mp.InputError, match=message):
        mp.load_problem(site)


def test_the_template_loads(tmp_path):
    problem = mp.load_problem(write_example(tmp_path, "planning"))
    assert problem.summary(problem.xl).baseline_vm_min_pu == pytest.approx(0.91309, abs=1e-5)


def test_the_picture_gives_each_bus_a_place_and_bears_a_flow_with_no_solution():
    net = baran_wu()
    net.bus["geo"] = None
    net.line.loc[20, "in_service"] = False
    assert len(np.unique(_as_feeders(33, [*_branches(net)], [0]), axis=0)) == 33
    assert "no solution" in net_picture(net, np.full(33, np.nan), 0.9, 1.1, {"a": 3}).caption
    vm_pu = np.ones((2, 33))
    vm_pu[0, 5], vm_pu[1, 7] = 0.85, 1.02
    caption = net_picture(net, vm_pu, 0.9, 1.1).caption
    assert "0.8500 pu, at bus 5, and the highest 1.0200 pu, at bus 7" in caption


def test_a_dispatch_on_a_net_has_the_picture_too(pymg, site):
    dispatch = 'periods = 1\n[network]\nfile = "ring.json"\n[grid]\nbuy_price = 0.1\n'
    site.write_text(f'{dispatch}[[generator]]\nname = "g"\nbus = "B3"\nmax_kw = 50\n')
    pymg("solve site.toml --out out")
    lowest_pu = pd.read_csv("out/power_flows.csv").filter(regex="^bus_.*_vm_pu").min(axis=None)
    assert f"The lowest voltage is {lowest_pu:.4f} pu" in Path("out/report.html").read_text()
