"""One design's year by rules.

Heat comes from the tanks, then the heat pumps, then the boilers. A generator's heat stands in for
the boilers', and what is left of it fills the tanks. Spare power goes to the batteries, the heat
pumps for the tanks, the electrolysers and the grid. Power that is short comes from the batteries,
the fuel cells, the grid and the generators, and then the heat pumps give way.
"""

from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import inlined, kernel


class StoreSet(NamedTuple):
    """Stores of one kind, with a value each. A level is in kWh, or for hydrogen in kg."""

    level: FloatArray
    least: FloatArray
    most: FloatArray
    kept: FloatArray
    in_kw: FloatArray
    out_kw: FloatArray
    least_in_kw: FloatArray
    least_out_kw: FloatArray
    gain_per_kw: FloatArray
    """In one period."""
    drop_per_kw: FloatArray


class Equipment(NamedTuple):
    batteries: StoreSet
    tanks: StoreSet
    chains: StoreSet
    pump_kw: FloatArray
    boiler_kw: FloatArray
    generator_kw: FloatArray
    heat_per_kwh: FloatArray


class Conditions(NamedTuple):
    """With a row a period."""

    heat_kw: FloatArray
    cop: FloatArray
    drawn_kg: FloatArray
    max_import_kw: FloatArray
    max_export_kw: FloatArray
    """Nothing where selling would cost money."""


class YearFlows(NamedTuple):
    """With a row a period, and a column a unit. What a store gives is positive."""

    batteries: FloatArray
    tanks: FloatArray
    chains: FloatArray
    pumps: FloatArray
    """Their heat."""
    boilers: FloatArray
    generators: FloatArray
    unserved_kg: FloatArray
    grid_kw: FloatArray
    unserved_kw: FloatArray


@inlined
def _move(bank: StoreSet, index: int, flows_kw: FloatArray, by_kw: float) -> float:
    """Let one store give `by_kw` more, as far as it can. Gives the change made."""
    level, was_kw = bank.level[index], flows_kw[index]
    most_kw = min(max(level - bank.least[index], 0.0) / bank.drop_per_kw[index], bank.out_kw[index])
    room_kw = min(max(bank.most[index] - level, 0.0) / bank.gain_per_kw[index], bank.in_kw[index])
    power_kw = min(max(was_kw + by_kw, -room_kw), most_kw)
    if -bank.least_in_kw[index] < power_kw * (1 + 1e-9) < bank.least_out_kw[index]:
        power_kw = was_kw
    flows_kw[index] = power_kw
    return power_kw - was_kw


@inlined
def _use(bank: StoreSet, flows_kw: FloatArray, short_kw: float) -> float:
    """Each in turn. Gives what is still short."""
    for index in range(len(flows_kw)):
        short_kw -= _move(bank, index, flows_kw, short_kw)
    return short_kw


@inlined
def _raise(limits_kw: FloatArray, flows_kw: FloatArray, short_kw: float) -> float:
    """Each source in turn, or down if `short_kw` is negative. Gives what is still short."""
    for index, most_kw in enumerate(limits_kw):
        change_kw = min(max(short_kw, -flows_kw[index]), most_kw - flows_kw[index])
        flows_kw[index] += change_kw
        short_kw -= change_kw
    return short_kw


@inlined
def _advance(bank: StoreSet, flows_kw: FloatArray) -> None:
    for index, power_kw in enumerate(flows_kw):
        rate = bank.drop_per_kw[index] if power_kw > 0 else bank.gain_per_kw[index]
        bank.level[index] -= rate * power_kw


@inlined
def _serve_hydrogen(chains: StoreSet, drawn_kg: FloatArray, flows_kw: FloatArray) -> None:
    """An electrolyser is a load where its tank could not meet the demand."""
    for index, kg in enumerate(drawn_kg):
        lack_kg = kg - max(chains.level[index] - chains.least[index], 0.0)
        chains.level[index] -= kg
        if lack_kg > 0:
            wanted_kw = max(lack_kg / chains.gain_per_kw[index], chains.least_in_kw[index])
            _move(chains, index, flows_kw, -min(wanted_kw, chains.in_kw[index]))


@kernel
def follow_rules(
    plant: Equipment, given: Conditions, net_load_kw: FloatArray, out: YearFlows
) -> None:
    """`out` comes in as zeros, and the levels in `plant` are used up."""
    tanks, chains = plant.tanks, plant.chains
    for period, short_kw in enumerate(net_load_kw):
        in_tanks, in_chains, cop = out.tanks[period], out.chains[period], given.cop[period]
        pumps, boilers, engines = out.pumps[period], out.boilers[period], out.generators[period]
        for index, kept in enumerate(tanks.kept):
            tanks.level[index] *= kept
        cold_kw = _raise(plant.pump_kw, pumps, _use(tanks, in_tanks, given.heat_kw[period]))
        for index in range(len(in_chains)):
            out.unserved_kg[period, index] = min(chains.level[index], chains.least[index])
        _serve_hydrogen(chains, given.drawn_kg[period], in_chains)
        for index, heat_kw in enumerate(pumps):
            short_kw += heat_kw / cop[index]
        for power_kw in in_chains:
            short_kw -= power_kw

        short_kw = _use(plant.batteries, out.batteries[period], short_kw)
        for index in range(len(pumps) if short_kw < 0 else 0):
            spare_kw = min(-short_kw * cop[index], plant.pump_kw[index] - pumps[index])
            stored_kw = spare_kw + _use(tanks, in_tanks, -spare_kw)
            pumps[index] += stored_kw
            short_kw += stored_kw / cop[index]
        for index in range(len(in_chains)):
            if short_kw < 0 or in_chains[index] == 0:
                short_kw -= _move(chains, index, in_chains, short_kw)
        grid_kw = min(max(short_kw, -given.max_export_kw[period]), given.max_import_kw[period])
        short_kw = _raise(plant.generator_kw, engines, max(short_kw - grid_kw, 0.0))
        for index, heat_kw in enumerate(pumps):
            cut_kw = min(short_kw * cop[index], heat_kw)
            pumps[index] -= cut_kw
            short_kw, cold_kw = short_kw - cut_kw / cop[index], cold_kw + cut_kw
        for index, power_kw in enumerate(in_chains):
            if power_kw < 0 < short_kw:  # There is no power for the demand's hydrogen.
                left_kw = min(power_kw + short_kw, 0.0)
                in_chains[index] = left_kw if left_kw <= -chains.least_in_kw[index] else 0.0
                short_kw -= in_chains[index] - power_kw
        out.grid_kw[period], out.unserved_kw[period] = grid_kw, max(short_kw, 0.0)

        for index, power_kw in enumerate(engines):
            cold_kw -= plant.heat_per_kwh[index] * power_kw
        _use(tanks, in_tanks, min(_raise(plant.boiler_kw, boilers, cold_kw), 0.0))
        _advance(plant.batteries, out.batteries[period])
        _advance(tanks, in_tanks)
        _advance(chains, in_chains)
        for index in range(len(in_chains)):  # It held the lowest level that the tank may have.
            lack_kg = max(out.unserved_kg[period, index] - chains.level[index], 0.0)
            out.unserved_kg[period, index] = lack_kg
            chains.level[index] += lack_kg
