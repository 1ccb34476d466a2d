"""Two iterations that solve a vector of cases: a quick one, and a careful one for what it leaves.

Both measure the mismatch in double precision, against one tolerance. Each choice is made lane by
lane from that lane's own numbers, so a result has the same bits in any batch.
"""

from pymg_problems.network.jacobian import (
    advance,
    factorise,
    linearise,
    measure,
    measure_at_start,
    substitute,
    targets,
)
from pymg_problems.network.layout import Fixed, FlowStorage
from pymg_problems.numeric.tracing import (
    DOUBLES,
    INTEGER,
    MASK,
    SINGLES,
    Cell,
    Value,
    any_lane,
    call,
    constant,
    each,
    larger,
    repeat,
    smaller,
    when,
    where,
)

_MAX_ITERATIONS = 12
_MAX_QUICK_STEPS = 14
_BLOWN_UP = 1e30
_SUSPECT_PU = 0.6
_LEAST_PROGRESS = 0.5  # A quick step must leave at most this share of the mismatch.


def _start(fixed: Fixed, work: FlowStorage, attempt: Value | int, keeps: Value) -> None:
    """Set the voltages to one of the first guesses, but in the lanes that `keeps` marks."""
    n_nodes = work.voltage.size
    guess, setpoint = fixed.starts.view(n_nodes * attempt, n_nodes), work.given.view(2 * n_nodes)
    for node, parts in each(guess):
        pairs = zip(work.voltage[node], parts, strict=True)
        work.voltage[node] = [where(keeps, old, new) for old, new in pairs]
    for _, node in each(fixed.held_node):
        gain = where(keeps, 1.0, setpoint[node] * (1.0 / fixed.setpoint[node]))
        work.voltage[node] = [gain * part for part in work.voltage[node]]


def _is_suspect(fixed: Fixed, work: FlowStorage) -> Value:
    """A first guess far from the case can lead to the equations' low-voltage solution."""
    lowest = Cell(DOUBLES, 1.0)
    for _, node in each(fixed.pivot_node):
        e, f = work.voltage[node]
        lowest.value = smaller(e * e + f * f, lowest.value)
    return lowest.value < _SUSPECT_PU**2


def _free_limited_nodes(fixed: Fixed, work: FlowStorage, solved: Value) -> Value:
    """Fix each source that is beyond a reactive limit at that limit, for good, as `runpp` does."""
    freed, target = Cell(MASK, 0), targets(work)
    ranges = work.given.view(work.given.size - 2 * fixed.limited_node.size, parts=2)
    for column, node in each(fixed.limited_node):
        (low, high), (p, q), free = ranges[column], target[node], work.free[node]
        wanted = work.power[node][1] - q
        allowed = smaller(high, larger(low, wanted))
        frees = solved & (free < 0.5) & (call("fabs", wanted - allowed) > fixed.tolerance[0])
        work.free[node] = where(frees, 1.0, free)
        work.at_limit[node] = where(frees, allowed, work.at_limit[node])
        target[node] = p, where(frees, q + allowed, q)
        freed.value |= frees
    return freed.value


def _renew_factors(fixed: Fixed, work: FlowStorage, keeps: Value) -> None:
    """A lane that `keeps` its factors has them made again from the same voltages, bit for bit."""
    for node, parts in each(work.voltage):
        pairs = zip(work.anchor[node], parts, strict=True)
        work.anchor[node] = [where(keeps, old, new.to(SINGLES)) for old, new in pairs]
    linearise(fixed, work, work.anchor, work.rough_blocks)
    factorise(fixed, work.rough_blocks)


def solve_quickly(fixed: Fixed, work: FlowStorage) -> Value:
    """Steps by single-precision factors. Gives the solved lanes.

    The first step is by the first guess's factors, which all cases share. Then a lane makes its
    own, and keeps them if one more step at the present rate would end the iteration.

    Without `fixed.reuses_factors`, each step is Newton's own, so that a lane ends with the same
    small error as in `solve_carefully`. Stored studies hold a problem's values that closely.
    """
    limit, step = fixed.tolerance[0] * fixed.tolerance[0], work.rough_step
    _start(fixed, work, 0, constant(MASK, 0))
    is_well, is_outdated = Cell(MASK, 1), Cell(MASK, 1)
    reuses, knows_start = fixed.reuses_factors[0] > 0, fixed.start_power.size > 0
    shares, latest = Cell(MASK.element, reuses | knows_start), Cell(DOUBLES, 0.0)
    with repeat() as finish_if:
        before, steps = Cell(DOUBLES, float("inf")), Cell(INTEGER, 0)
        with repeat() as stop_if:
            is_known = shares.value & knows_start
            with when(is_known):
                latest.value = measure_at_start(fixed, work, step)
            with when(~is_known):
                latest.value = measure(fixed, work, step)
            norm, rate = latest.value, latest.value / before.value
            is_on_course = (rate < _LEAST_PROGRESS**2) & (steps.value < _MAX_QUICK_STEPS)
            is_well.value &= (norm < limit) | is_on_course
            moves = is_well.value & (norm >= limit)
            stop_if(~any_lane(moves))
            with when(shares.value):
                substitute(fixed, fixed.factors, step)
            with when(~shares.value):
                renews = moves & (is_outdated.value | (norm * rate > limit) | ~reuses)
                with when(any_lane(renews)):
                    _renew_factors(fixed, work, ~renews & ~is_outdated.value)
                is_outdated.value &= ~renews
                substitute(fixed, work.rough_blocks, step)
            advance(fixed, work, step, moves)
            before.value, steps.value, shares.value = norm, steps.value + 1, 0
        is_well.value &= ~_is_suspect(fixed, work)
        freed = _free_limited_nodes(fixed, work, is_well.value)
        finish_if(~any_lane(freed))
        is_outdated.value, shares.value = is_outdated.value | freed, 0
    return is_well.value


def solve_carefully(fixed: Fixed, work: FlowStorage) -> tuple[Value, Value]:
    """Newton's method in double precision, from one first guess and then from the other.

    Gives the solved lanes, and the smallest mismatch that each has met, which is always finite.
    It leaves the factors at the last voltages in `work.blocks`.
    """
    limit = fixed.tolerance[0] * fixed.tolerance[0]
    solved, is_lost = Cell(MASK, 0), Cell(MASK, 0)
    smallest, attempt = Cell(DOUBLES, _BLOWN_UP), Cell(INTEGER, 0)
    with repeat() as finish_if:
        with when(attempt.value < 2):
            _start(fixed, work, attempt.value, solved.value)
        steps = Cell(INTEGER, 0)
        with repeat() as stop_if:
            norm = measure(fixed, work, work.step)
            smallest.value = where(is_lost.value, smallest.value, smaller(norm, smallest.value))
            solved.value = (norm < limit) & ~is_lost.value
            moves = ~solved.value & ~is_lost.value
            linearise(fixed, work, work.voltage, work.blocks)
            factorise(fixed, work.blocks)
            stop_if(~any_lane(moves) | (steps.value >= _MAX_ITERATIONS))
            substitute(fixed, work.blocks, work.step)
            advance(fixed, work, work.step, moves)
            steps.value += 1
        with when(attempt.value < 1):
            solved.value &= ~_is_suspect(fixed, work)
        tries_again = (attempt.value < 1) & any_lane(~solved.value)
        attempt.value = where(tries_again, 1, 2)
        with when(~tries_again):
            is_lost.value = ~solved.value  # Or it would iterate on for as long as its neighbours.
            finish_if(~any_lane(_free_limited_nodes(fixed, work, solved.value)))
    return solved.value, call("sqrt", smallest.value)
