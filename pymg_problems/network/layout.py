"""The arrays of the power-flow kernel: those that it is given, and those that it works in."""

from pymg_problems.numeric.records import Record, field
from pymg_problems.numeric.tracing import DOUBLE, DOUBLES, INDEX, INTEGER, SINGLE, SINGLES


class Fixed(Record):
    """What is the same for all cases. A field with no note here is `Plan`'s or `Limits`'."""

    work_header = field(INTEGER)
    tolerance = field(DOUBLE)
    reuses_factors = field(INDEX)
    starts = field(DOUBLE, 2)
    frees = field(DOUBLE, 2)
    """For each node, 1 if its angle is free, and 1 if its magnitude is."""
    setpoint = field(DOUBLE)
    held_node = field(INDEX)
    limited_node = field(INDEX)

    start_power = field(DOUBLE, 2)
    """Empty if the cases' setpoints or taps change it."""

    # Off the diagonal, admittances stand by rows in two lists: what no tap moves, and the rest.
    row_start = field(INDEX, 2)
    entry = field(INDEX, 2)
    """Its column and its Jacobian block."""
    admittance = field(DOUBLE, 2)
    rough_admittance = field(SINGLE, 2)
    tapped_entry = field(INDEX, 2)
    lane_admittance = field(DOUBLE, 2)
    """The diagonal, and then the tapped entries, before any tap moves."""
    corner = field(INDEX, 3)
    """A tapped branch's entry of `lane_admittance`, and the two windings that scale its part."""
    corner_admittance = field(DOUBLE, 2)
    inverts_tap = field(INDEX)

    fill_blocks = field(INDEX)
    node_block = field(INDEX)
    pivot_node = field(INDEX)
    link_start = field(INDEX)
    link_node = field(INDEX)
    update_block = field(INDEX)
    factors = field(SINGLE, 4)

    given = field(DOUBLE)
    """`Work.given` before the tables are added."""
    feed_start = field(INDEX)
    feed = field(INDEX, 2)
    """A column of an input table, and the slot of `Work.given` that it adds to."""
    feed_gain = field(DOUBLE)
    output_start = field(INDEX)
    output_slot = field(INDEX)
    """For each column of the output tables, its slot of `Work.report`."""

    branch = field(INDEX, 4)
    """Its two nodes, and its two windings."""
    plain_branch = field(INDEX)
    """Those with no tap that moves and no rating by power."""
    other_branch = field(INDEX)
    branch_admittance = field(DOUBLE, 4)
    """For each end of each branch: to the from node, and to the to node."""
    squared_loading = field(DOUBLE, 2)
    """For each end of each branch: at unit current, and at unit power."""
    shunt_conductance = field(DOUBLE)
    source_node = field(INDEX)
    source_scale = field(DOUBLE, 3)
    """The gains of its active and its reactive power, and what is added to the active."""
    power_unit = field(DOUBLE)
    vm_range_pu = field(DOUBLE, 2)
    """Empty if no limits are to be checked."""
    max_loading_percent = field(DOUBLE)
    angle_ends = field(INDEX, 2)
    angle_turn = field(DOUBLE, 2)


class FlowStorage(Record):
    """One thread's storage, with a case in each lane."""

    row = field(INTEGER)
    waiting = field(INTEGER)
    """Rows that the quick iteration gave up on."""
    given = field(DOUBLES)
    """Each node's two injections, each node's setpoint, the taps, and the reactive ranges."""
    winding = field(DOUBLES)
    """1 for an end with no tap, and then the factor on the voltage at each tap."""
    lane_admittance = field(DOUBLES, 2)
    voltage = field(DOUBLES, 2)
    power = field(DOUBLES, 2)
    free = field(DOUBLES)
    """1 where a node's magnitude is free, and 0 where it is held."""
    at_limit = field(DOUBLES)
    """The reactive injection that comes from sources at their limits."""
    rough_step = field(SINGLES, 2)
    anchor = field(SINGLES, 2)
    """The voltages at which `rough_blocks` was last made."""
    rough_blocks = field(SINGLES, 4)
    report = field(DOUBLES)
    step = field(DOUBLES, 2)
    blocks = field(DOUBLES, 4)
