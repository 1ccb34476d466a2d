"""The feeder family: a radial 400 V net that only just carries its load and PV uncontrolled.

Batteries and a cheap generator stand far out on it. What the prices ask of them breaks its limits.
"""

import math

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.network.circuit import Net
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.renewable.fields import PV
from pymg_problems.suites.mg1 import units
from pymg_problems.suites.mg1.draws import Digits, tidy
from pymg_problems.suites.mg1.shapes import Shapes

_KV, _R_OHM_PER_KM, _X_OHM_PER_KM = 0.4, 0.208, 0.08  # The cable NAYY 4x150 SE.
_KVAR_PER_KW = 0.3
_BAND_PU, _UNCONTROLLED_PU = 0.05, 0.046
_CURRENT_MARGIN = 1.15


def _carried(parents: list[int], at_buses: FloatArray) -> FloatArray:
    """What the cable into each bus carries, without losses. Both have a row a bus."""
    carried = at_buses.copy()
    for bus in range(len(parents) - 1, 0, -1):
        carried[parents[bus]] += carried[bus]
    return carried


def _worst_swing_pu(parents: list[int], km: FloatArray, kw: FloatArray, kvar: FloatArray) -> float:
    """By the linear DistFlow equations (Baran and Wu 1989, doi:10.1109/61.25627)."""
    drop = km[:, None] * (_R_OHM_PER_KM * kw + _X_OHM_PER_KM * kvar) / (1e3 * _KV * _KV)
    drop[0] = 0.0
    for bus in range(1, len(parents)):
        drop[bus] += drop[parents[bus]]
    return float(abs(drop).max())


def _net(parents: list[int], km: FloatArray, load_kw: FloatArray, head_ka: float) -> Net:
    import pandapower as pp

    net, buses = pp.create_empty_network(add_stdtypes=False), list(range(1, len(parents)))
    pp.create_buses(net, len(parents), _KV)
    pp.create_ext_grid(net, 0)
    ohms = _R_OHM_PER_KM, _X_OHM_PER_KM
    pp.create_lines_from_parameters(net, parents[1:], buses, km[1:], *ohms, 0.0, head_ka)
    pp.create_loads(net, buses, load_kw[1:] / 1e3, _KVAR_PER_KW * load_kw[1:] / 1e3)
    return net


def feeder(draw: Digits) -> Microgrid:
    n_buses, n_batteries, n_arrays = draw.by_size((6, 2, 1), (10, 3, 1), (16, 4, 2))
    shapes, peak_kw = Shapes.in_a_row(draw, 24), draw.between(90, 140)
    parents = [0, 0, *(bus - draw.whole(1, min(bus - 1, 3)) for bus in range(2, n_buses))]
    far_out = list(range(n_buses // 2, n_buses))

    def far_bus() -> int:
        return draw.one_of(far_out)

    weights = np.append(0.0, draw.series(0.5, 1.5, n_buses - 1))
    load_kw = (peak_kw * weights / math.fsum(weights)).round(2)
    load_scale = shapes.load_kw(100.0, steady=0.3) / 100
    drawn_kw = np.outer(load_kw, load_scale)
    kvar, arrays = _carried(parents, _KVAR_PER_KW * drawn_kw), []
    for number in range(n_arrays):
        bus, power_kw = far_bus(), shapes.pv_kw(draw.between(0.4, 0.9, of=peak_kw / n_arrays))
        arrays.append(PV(name=f"pv_{number + 1}", bus=bus, power_kw=power_kw))
        drawn_kw[bus] -= power_kw
    kw, km = _carried(parents, drawn_kw), draw.series(0.5, 1.5, n_buses)
    km = (km * _UNCONTROLLED_PU / _worst_swing_pu(parents, km, kw, kvar)).round(4)
    most_kva = math.sqrt((kw * kw + kvar * kvar).max())
    net = _net(parents, km, load_kw, tidy(_CURRENT_MARGIN * most_kva / (1e3 * math.sqrt(3) * _KV)))

    about_kw, price = 0.75 * peak_kw / n_batteries, shapes.prices()
    return Microgrid(
        name=draw.name,
        start=shapes.start,
        network=Network(
            net=net, load_scale=load_scale, vm_min_pu=1 - _BAND_PU, vm_max_pu=1 + _BAND_PU
        ),
        pv=arrays,
        batteries=[units.battery(draw, n, about_kw, bus=far_bus()) for n in range(n_batteries)],
        generators=[
            units.generator(draw, 0, draw.between(0.2, 0.35, of=peak_kw), 0.2, bus=far_bus())
        ],
        grid=Grid(buy_price=price, sell_price=(0.6 * price).round(4)),
    )
