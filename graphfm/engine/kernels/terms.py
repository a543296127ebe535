"""The one kernel behind every calcrule and OED term. Losses are positive here, with a column for each sample.

A block is the items that one occurrence hits. Each level sums its members into nodes, applies each node's terms, and
allocates the result back to the members at once, so levels need not nest. Beneath a minimum or maximum deductible a
member also carries its effective deductible, over limit and under limit.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
import numpy.typing as npt

from graphfm.engine.kernels.arithmetic import TOLERANCE, layer
from graphfm.graph.profiles import STEP_DTYPE, TERMS_DTYPE, Deductible, Payout
from graphfm.jit import Array, Floats, Grid, Ints, Longs, OutFlags, OutGrid, OutInts, costing

NODE = np.dtype(
    [("tiv", "f8"), ("profile", "i4"), ("state", "i4"), ("watch", "i4"), ("carries", "?"), ("plain", "?")], align=True
)
STATE = np.dtype(
    [("trial", "i8"), ("met_at", "i8"), ("deductible", "f8"), ("maximum", "f8"), ("attachment", "f8"), ("limit", "f8")],
    align=True,
)
"""What is left of a node's aggregate terms in one sample of a trial, and the block that met its deductible."""

LOSS, EFFECTIVE, OVER, UNDER = range(4)
# A node's sums are overwritten by the fractions that its members need.
PAID, TAKEN, GIVEN, EASED, SPILLED, CUT, ROOM = range(7)

Planes = Annotated[npt.NDArray[np.float64], Array(np.float64, 3, writable=True)]


class Tables(NamedTuple):
    node_of: Ints
    stage_start: Longs
    """Where each stage's members start in `node_of`."""
    fan_out: int
    """The stage at which items become covers."""
    by_input: int
    """The stage that allocates each policy by input, or -1."""
    cover_start: Ints
    nodes: Annotated[npt.NDArray[Any], Array(NODE)]
    terms: Annotated[npt.NDArray[Any], Array(TERMS_DTYPE)]
    steps: Annotated[npt.NDArray[Any], Array(STEP_DTYPE)]


class Blocks(NamedTuple):
    start: Longs
    trial: Longs
    time: Floats
    item: Ints
    loss: Grid


class Scratch(NamedTuple):
    """Scratch space with a row for each item and cover of the largest block."""

    amounts: Planes
    sums: Planes
    member: OutInts
    entry: OutInts
    carrying: OutFlags
    position_of: OutInts
    node_at: OutInts
    position: OutInts
    state: Annotated[npt.NDArray[Any], Array(STATE, writable=True)]


def _ratio(part: float, whole: float) -> float:
    """`part` is 0 wherever `whole` is. A branch here would be mispredicted on every other sample."""
    return part / max(whole, 1e-300)


def _excess(loss: float, amount: float) -> float:
    return layer(loss, amount, 0.0, np.inf)


def _is_in_force(terms: Any, time: float) -> bool:
    """On the circle of a simulated year, an expiry before the inception goes round the new year."""
    has_begun, goes_on = terms.inception <= time, time < terms.expiry
    return bool(has_begun & goes_on if terms.inception <= terms.expiry else has_begun | goes_on)


def _deductible(terms: Any, tiv: float, loss: float) -> float:
    amount: float = terms.deductible + terms.deductible_of_tiv * tiv + terms.deductible_of_loss * loss
    if terms.deductible_kind == Deductible.FRANCHISE.value:
        return loss if loss < amount * (1 - TOLERANCE) else 0.0
    if terms.deductible_kind == Deductible.REVERSE_FRANCHISE.value:
        return loss if loss > amount * (1 + TOLERANCE) else 0.0
    return amount


def _ranks(terms: Any) -> bool:
    """Whether a deductible counts towards a minimum or maximum above it."""
    return terms.deductible_kind not in (Deductible.NON_RANKING.value, Deductible.RESIDUAL.value)


def _fixed_limit(terms: Any, tiv: float) -> float:
    limit: float = min(terms.limit, terms.limit_of_tiv * tiv if terms.limit_of_tiv < np.inf else np.inf)
    return limit


def _bounded(
    deductible: float, least: float, most: float, effective: float, over: float, under: float
) -> tuple[float, float, float, float]:
    """The deductible to take, what is given back, and what leaves and joins the over limit."""
    if effective > most:
        given = min(effective - most, under)
        return 0.0, given, 0.0, effective - most - given
    if effective + deductible > most:
        return most - effective, 0.0, 0.0, 0.0
    short = max(least - effective - deductible, 0.0)
    eased = min(short, over)
    return deductible + short - eased, 0.0, eased, 0.0


def _step_payout(terms: Any, steps: Any, tiv: float, loss: float) -> float:
    total = 0.0
    for n in range(int(terms.first_step), int(terms.first_step + terms.step_count)):
        step = steps[n]
        unit = (tiv if step.trigger_of_tiv else 1.0) * (1 - TOLERANCE)
        if (
            loss > 0
            and loss >= step.trigger_start * unit
            and (step.trigger_end == np.inf or loss < step.trigger_end * unit)
        ):
            paid = step.payout + step.payout_of_tiv * tiv + step.payout_of_loss * loss
            paid = total if step.mode >= Payout.GROSS_UP.value else min(max(paid - step.deductible, 0.0), step.limit)
            expenses, debris = (
                min(paid * step.extra_expense_factor, step.extra_expense_limit),
                1 + step.debris_removal_factor,
            )
            if step.mode == Payout.ADD_EXPENSES.value:
                total += expenses * debris
            else:
                total = (paid + expenses) * debris + (total if step.mode == Payout.ADD.value else 0.0)
    return total


def _open_state(state: Any, terms: Any, trial: int) -> None:
    if state.trial != trial + 1:
        state.trial, state.met_at = trial + 1, -1
        state.deductible, state.maximum = terms.aggregate_deductible, terms.aggregate_max_deductible
        state.attachment, state.limit = terms.aggregate_attachment, terms.aggregate_limit


def _deductible_applies(terms: Any, watched: Any, trial: int, block: int) -> bool:
    met_at = watched.met_at if watched.trial == trial + 1 else -1
    if terms.deductible_kind == Deductible.RESIDUAL.value:
        return bool(0 <= met_at < block)
    return bool(terms.deductible_kind != Deductible.WAIVED.value or met_at != block)


def _apply_plain(terms: Any, tiv: float, losses: Floats) -> None:
    """The common case of `_apply_general`, in a form that vectorises: a regular deductible, limits and shares."""
    before, share, attachment, layer_limit = terms.share_before, terms.share, terms.attachment, terms.layer_limit
    deductible, of_loss = terms.deductible + terms.deductible_of_tiv * tiv, terms.deductible_of_loss
    limit, limit_of_loss = _fixed_limit(terms, tiv), min(terms.limit_of_loss, 1.0)
    for w in range(losses.size):
        loss = losses[w] * before
        limited = min(_excess(loss, deductible + of_loss * loss), min(limit, limit_of_loss * loss))
        losses[w] = _ratio(layer(limited, attachment, 0.0, layer_limit) * share, losses[w])


def _apply_general(node: Any, terms: Any, steps: Any, states: Any, sums: Planes, position: int, when: Any) -> None:
    trial, time, block = when
    before, width = terms.share_before * _is_in_force(terms, time), sums.shape[2]
    for w in range(width):
        state = states[node.state * width + w]  # State 0 stands for every node that has no aggregate terms.
        _open_state(state, terms, trial if node.state else -2)
        applies = _deductible_applies(terms, states[node.watch * width + w], trial, block)
        loss, effective, over, under = sums[LOSS, position, w] * before, 0.0, 0.0, 0.0
        if node.carries:
            effective = sums[EFFECTIVE, position, w] * before
            over, under = sums[OVER, position, w] * before, sums[UNDER, position, w] * before
        each = _deductible(terms, node.tiv, loss) * applies
        annual = min(state.deductible, _excess(loss, each))
        least, most = min(terms.min_deductible, state.maximum), min(terms.max_deductible, state.maximum)
        taken, given, eased, spilled = _bounded(each + annual, least, most, effective, over, under)
        left = _excess(loss + given, taken)
        taken, limit = min(taken, loss), _fixed_limit(terms, node.tiv)
        limit = min(limit, terms.limit_of_loss * loss) if terms.limit_of_loss < np.inf else limit
        limited = min(left, limit)
        layered = min(_excess(limited, terms.attachment), terms.layer_limit)
        paid = min(_excess(layered, state.attachment), state.limit)
        if terms.step_count:
            paid = _step_payout(terms, steps, node.tiv, loss)
        room = under - given + taken * _ranks(terms)
        sums[PAID, position, w] = _ratio(paid * terms.share, left if node.carries else sums[LOSS, position, w])
        sums[TAKEN, position, w] = _ratio(taken, loss)
        sums[GIVEN, position, w], sums[EASED, position, w] = _ratio(given, under), _ratio(eased, over)
        sums[SPILLED, position, w], sums[CUT, position, w] = (
            _ratio(spilled, effective - given),
            _ratio(left - limited, left),
        )
        sums[ROOM, position, w] = _ratio(
            max(min(room, limit - limited, terms.layer_limit - layered, state.limit - paid), 0.0), room
        )
        if node.state:
            _use_up(state, terms, block, min(annual, taken), effective + taken + eased, layered, paid, left)


def _use_up(
    state: Any, terms: Any, block: int, annual: float, retained: float, layered: float, paid: float, left: float
) -> None:
    state.deductible, state.maximum = _excess(state.deductible, annual), _excess(state.maximum, retained)
    state.attachment, state.limit = _excess(state.attachment, layered), _excess(state.limit, paid)
    if terms.aggregate_deductible == 0 and terms.aggregate_max_deductible == np.inf:
        state.met_at = block if left > 0 else -1
    elif state.met_at < 0 and (state.maximum == 0 or (terms.aggregate_deductible > 0 and state.deductible == 0)):
        state.met_at = block


def _copy(source: Floats, target: Floats) -> None:
    for w in range(source.size):
        target[w] = source[w]


def _add(source: Floats, target: Floats) -> None:
    for w in range(source.size):
        target[w] += source[w]


def _multiply(source: Floats, target: Floats) -> None:
    for w in range(source.size):
        target[w] *= source[w]


def _gather(node_of: Ints, offset: int, nodes: Any, work: Scratch, low: int, high: int) -> int:
    """Give a position in `sums` to each node that this block hits, and sum its members there. Returns their count."""
    amounts, sums, member, _, carrying, position_of, node_at, positions, _ = work
    count, width = 0, amounts.shape[2]
    for row in range(low, high):
        node = node_of[offset + member[row]]
        position_of[row] = -1
        if node < 0:
            continue
        planes = 4 if nodes[node].carries else 1
        if planes > 1 and not carrying[row]:
            carrying[row] = True
            for plane in range(1, planes):
                for w in range(width):
                    amounts[plane, row, w] = 0.0
        if positions[node]:
            position = positions[node] - 1
            for plane in range(planes):
                _add(amounts[plane, row], sums[plane, position])
        else:
            position, count = count, count + 1
            positions[node], node_at[position] = count, node
            for plane in range(planes):
                _copy(amounts[plane, row], sums[plane, position])
        position_of[row] = position
    return count


def _allocate_carried(amounts: Planes, row: int, sums: Planes, position: int, before: float, ranks: bool) -> None:
    """What is taken goes by loss. What is given back goes by under limit, so no member passes its own limit."""
    for w in range(amounts.shape[2]):
        loss, over = amounts[LOSS, row, w] * before, amounts[OVER, row, w] * before
        under = amounts[UNDER, row, w] * before
        taken, given, eased = (
            loss * sums[TAKEN, position, w],
            under * sums[GIVEN, position, w],
            over * sums[EASED, position, w],
        )
        effective = amounts[EFFECTIVE, row, w] * before - given
        spilled, left = effective * sums[SPILLED, position, w], loss - taken + given
        amounts[LOSS, row, w] = left * sums[PAID, position, w]
        amounts[EFFECTIVE, row, w] = effective - spilled + eased + taken * ranks
        amounts[OVER, row, w] = over - eased + spilled + left * sums[CUT, position, w]
        amounts[UNDER, row, w] = (under - given + taken * ranks) * sums[ROOM, position, w]


def _apply_level(tables: Tables, work: Scratch, stage: int, low: int, high: int, when: Any) -> None:
    nodes, profiles, steps = tables.nodes, tables.terms, tables.steps
    amounts, sums, _, _, _, position_of, node_at, positions, states = work
    for position in range(_gather(tables.node_of, tables.stage_start[stage], nodes, work, low, high)):
        node = nodes[node_at[position]]
        positions[node_at[position]] = 0
        if node.plain:
            _apply_plain(profiles[node.profile], node.tiv, sums[LOSS, position])
        else:
            _apply_general(node, profiles[node.profile], steps, states, sums, position, when)
    for row in range(low, high):
        position = position_of[row]
        if position < 0:
            continue
        if nodes[node_at[position]].carries:
            terms = profiles[nodes[node_at[position]].profile]
            before = terms.share_before * _is_in_force(terms, when[1])
            _allocate_carried(amounts, row, sums, position, before, _ranks(terms))
        else:
            _multiply(sums[PAID, position], amounts[LOSS, row])


def _fan_out(cover_start: Ints, work: Scratch, items: int) -> int:
    """Copy each item to its covers, in the rows after the items."""
    amounts, _, member, entry, carrying, _, _, _, _ = work
    end = items
    for row in range(items):
        for cover in range(cover_start[member[row]], cover_start[member[row] + 1]):
            member[end], entry[end], carrying[end] = cover, entry[row], carrying[row]
            for plane in range(4 if carrying[row] else 1):
                _copy(amounts[plane, row], amounts[plane, end])
            end += 1
    return end


def _allocate_by_input(tables: Tables, work: Scratch, loss: Grid, low: int, high: int) -> None:
    amounts, sums, _, entry, _, position_of, node_at, positions, _ = work
    width = loss.shape[1]
    for position in range(_gather(tables.node_of, tables.stage_start[tables.by_input], tables.nodes, work, low, high)):
        positions[node_at[position]] = 0
        for w in range(width):
            sums[1, position, w] = 0.0
    for row in range(low, high):
        for w in range(width):
            sums[1, position_of[row], w] += loss[entry[row], w]
    for row in range(low, high):
        for w in range(width):
            amounts[LOSS, row, w] = sums[LOSS, position_of[row], w] * _ratio(
                loss[entry[row], w], sums[1, position_of[row], w]
            )


@costing(12)
def apply_terms(
    tables: Tables, blocks: Blocks, work: Scratch, tap: int, out_entry: OutInts, out_member: OutInts, out: OutGrid
) -> None:
    """Run every stage over each block, and write out the members' losses after stage `tap`."""
    amounts, _, member, entry, carrying, _, _, _, _ = work
    start, trial, time, item, loss = blocks
    written = 0
    for block in range(trial.size):
        low, high = 0, start[block + 1] - start[block]
        for row in range(high):
            entry[row], member[row], carrying[row] = start[block] + row, item[start[block] + row], False
            _copy(loss[start[block] + row], amounts[LOSS, row])
        for stage in range(tables.stage_start.size):
            if stage == tables.fan_out:
                low, high = high, _fan_out(tables.cover_start, work, high)
            elif stage == tables.by_input:
                _allocate_by_input(tables, work, loss, low, high)
            else:
                _apply_level(tables, work, stage, low, high, (trial[block], time[block], block))
            if stage == tap:
                for row in range(low, high):
                    out_entry[written], out_member[written] = entry[row], member[row]
                    _copy(amounts[LOSS, row], out[written])
                    written += 1
