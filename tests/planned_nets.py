"""Small nets to plan, and what `runpp` alone says of them."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks

import pymg_problems as mp


@cache
def _baran_wu():
    return pandapower.networks.case33bw()


def baran_wu():
    return copy.deepcopy(_baran_wu())


@cache
def _ring():
    net = pp.create_empty_network()
    pp.create_bus(net, 110, index=100)
    pp.create_buses(net, 7, 20, index=range(10, 17), name=[f"B{k}" for k in range(7)])
    pp.create_ext_grid(net, 100, 1.01)
    pp.create_transformer(net, 100, 10, "25 MVA 110/20 kV")
    cable, ends = (
        "NA2XS2Y 1x95 RM/25 12/20 kV",
        ([10, 11, 12, 10, 14, 13, 11], [11, 12, 13, 14, 15, 16, 14]),
    )
    pp.create_lines(
        net, *ends, [3, 2, 4, 5, 2, 1, 6], cable, index=range(21, 28), name=[*"abcdefg"]
    )
    pp.create_switches(net, [11, 13, 14, 11, 14], [22, 23, 25, 27, 27], "l", [1, 1, 1, 1, 0])
    pp.create_switch(net, 15, 16, "b", closed=False)
    pp.create_loads(net, range(11, 17), [0.4, 1.2, 0.9, 0.3, 0.5, 1.1], q_mvar=0.3)
    pp.create_sgen(net, 12, 0.2)
    pp.create_shunt(net, 13, q_mvar=-0.2, p_mw=0.001, step=1, max_step=3)
    return net


def ring():
    """Cables with two loops behind a transformer, open at a line's switch and at a coupler."""
    return copy.deepcopy(_ring())


def losses_kw(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + net.res_shunt.p_mw.sum())


def source(**keys):
    return mp.SourceOption(**{"name": "dg", "rated_kw": [0, 3000]} | keys)


def random_points(problem, count, seed=0):
    return np.random.default_rng(seed).uniform(problem.xl, problem.xu, (count, problem.n_var))
