"""What a `NetworkProblem` refuses, and in which words."""

import pandapower as pp
import pytest
from planned_nets import ring, source

import pymg_problems as mp

ALL = {"switchable_switches": True}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sources": [source(bus=[11, 99])]}, 'source "dg": the net has no bus 99'),
        ({"sources": [source(bus="B22")]}, 'no bus is named "B22". Did you mean "B2"'),
        ({"sources": [source(), source()]}, 'components are named "dg"'),
        ({"sources": [source(count=2), source(name="dg_1")]}, '"dg_1" is also the name'),
        ({"sources": [source(availability=[1, 1])], "loss_price": [1, 2, 3]}, "values, but the"),
        ({"sources": [source(bus=11, rated_kw=5)]}, "nothing to decide"),
        ({"switchable_lines": [3]}, "the net has no line 3. Its indices are 21"),
        ({"switchable_lines": ["z"]}, "the net has no line 'z'"),
        ({"switchable_lines": "all"}, "must be true, or list"),
        ({"switchable_lines": [True, False]}, "must be true, or list"),
        ({"switchable_lines": ["a"]}, "only one radial state"),
        ({"objectives": "loses"} | ALL, 'Did you mean "losses"'),
        ({"objectives": "cost"} | ALL, "nothing has a price"),
        ({"objectives": "hosting_capacity"} | ALL, "Add a source"),
        ({"form": "compact"} | ALL, "guided, plain"),
        ({"taps": "steps"}, "a key of the network"),
        ({"hours_a_year": [8760, 8760]} | ALL, "more than a year"),
        ({"grid": mp.Grid(demand_price_per_kw=3)} | ALL, "demand_price_per_kw is not used here"),
    ],
)
def test_arguments(keys, message):
    with pytest.raises(mp.InputError, match=message):
        mp.NetworkProblem(ring(), **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rated_kw": [5, 1]}, "range"),
        ({"rated_kw": [10, 90], "step_kw": 100}, "no multiple"),
        ({"bus": []}, "bus is empty"),
        ({"reactive_power": "absorbs"}, "it has none"),
        ({"power_factor": 0.9, "reactive_power": "either"}, "range up to 1"),
        ({"availability": 80}, "Did you mean 0.8"),
    ],
)
def test_options(keys, message):
    with pytest.raises(mp.InputError, match=message):
        source(**keys)


def test_a_net_that_cannot_be_made_radial():
    net = ring()
    net.switch["closed"] = True
    with pytest.raises(mp.InputError, match=r"cannot be made radial: .*line 27.* form a loop"):
        mp.NetworkProblem(net, switchable_switches=[5])
    net = ring()
    pp.create_ext_grid(net, 11)
    with pytest.raises(mp.InputError, match=r"radial: .*line 21.* join two slack buses"):
        mp.NetworkProblem(net, **ALL)
    net = ring()
    pp.create_load(net, pp.create_bus(net, 20, index=7), 0.1)
    with pytest.raises(mp.InputError, match="radial with every load supplied: bus 7"):
        mp.NetworkProblem(net, **ALL)


def test_transformers_in_parallel_are_no_loop():
    net = ring()
    pp.create_transformer(net, 100, 10, "25 MVA 110/20 kV")
    problem = mp.NetworkProblem(net, switchable_lines=["a", "g"])
    with pytest.warns(mp.NetWarning, match="opens switch 4 for line 27"):
        assert problem.verify(problem.encode({"open_lines": [27]})).feasible


def test_what_has_no_effect_is_named():
    net = ring()
    with pytest.warns(UserWarning, match="controls_per_period: not used"):
        mp.NetworkProblem(net, controls_per_period=True, **ALL)
    net.line.loc[27, "in_service"] = False
    with pytest.warns(mp.NetWarning, match="switch 3, 4 stays as it is"):
        mp.NetworkProblem(net, **ALL)


@pytest.mark.parametrize(
    ("decisions", "message"),
    [
        ({"open_switches": [4]}, "not radial"),
        ({"open_switches": [0, 1]}, "not radial"),
        ({"open_lines": [21]}, "line 21 is not switchable"),
        ({"dg_kw": 5000}, "from 0 to 3000"),
        ({"dg_kw": 100, "dg_kvar": 9}, "dg_kvar is 9, but it must be 0"),
        ({"dg_bus": 100}, "must be one of"),
        ({"dg_size": 1}, "not a decision"),
    ],
)
def test_encode(decisions, message):
    with pytest.raises(mp.InputError, match=message):
        mp.NetworkProblem(ring(), sources=[source()], **ALL).encode(decisions)
