"""The kernel that takes a queue from event to event, and splits its paths depth first.

See `capabilities.excursions` for the splitting. A cell depends on how long each service has lasted,
and never on when it will end. So a copy may draw those ends afresh, given the ages, and must:
otherwise all copies of one long service would end together.

Where waits are read, customers are taken one at a time. The servers' clock then runs ahead to the
start of each one's service, and those behind are not drawn until their turn, so that copies do not
share them. The clock pauses wherever the wait so far has earned a split.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, borrowing_kernel, inlined
from rarecast_workers.processes.capabilities import Reading

# A path begins with these items. There follow a heap of (end, start) for each service under way,
# and, where waits are read in a finite room, a ring of the times at which those waiting will start.
NOW, ARRIVAL, IS_DUE, BUSY, WAITING, FRONT, PEAK, ORIGIN, CUSTOMERS, LOGGED = range(10)
IS_MAIN, DEPTH, LEVEL, AGE_CLASS, CLASS_EXPIRES, STALE, COPIES, HEAD = range(10, 18)
# The rows of the draws. From `SERVICES` on, row j holds services longer than `cuts[j]`.
GAPS, UNIFORMS, SERVICES = range(3)
# The counters that last from one call to the next.
STEPS, STACKED, RUN, WANTED, NOTED, MOVES_TO_IT, PRESENT_THEN, COUNTERS = range(8)
# The kinds of move in the log, in the order that they take in a tie.
BEGINS, DEPARTS, ARRIVES, IS_LOST = range(4)

EVEN_LEVELS = 64
"""Past the servers, this many levels are a unit apart, and then this many make a factor of e."""
LEVELS_A_PACE = 16
"""In light traffic a wait gets several times rarer from one departure to the next."""
AGE_BITS, MEASURES = 4, 4
"""An `AgeTable` has a row for each value of an age's first bits, and this many columns."""

# A copy plays roulette once it is this many halvings too light. With none, a path that wavers at
# a level would be split and killed at every step.
_SLACK = 2
# Times are measured from a new origin this often, so that their rounding stays far below a tie.
# So they are after any gap that emptied the queue, which may have been huge.
_CUSTOMERS_AN_ORIGIN = 1024
# The class of age costs a pass over the servers, so it is renewed this often in their turnover.
_CLASSES_A_TURNOVER = 8
_NOTHING, _PAUSED, _OBSERVED = range(3)


class Rules(NamedTuple):
    """The numbers of a queue and of its `Course`."""

    servers: int
    room: float
    """How many may wait."""
    tie: float
    pace: float
    """The usual time between departures while all servers are busy."""
    is_memoryless: bool
    youngest: float
    """The age of the first row of the `AgeTable`."""
    reading: int
    customers: float
    warm_up: float
    top: float
    ends_when_empty: bool
    horizon: float


@borrowing_kernel
def advance(
    rules: Rules,
    cuts: Floats,
    worths: Floats,
    depths: Ints,
    pauses: Floats,
    draws: Floats,
    left: Ints,
    path: Floats,
    stack: Floats,
    counters: Ints,
    noted: Floats,
    most_noted: int,
    visits: Floats,
    runs: Floats,
    log: Floats,
) -> None:
    """Goes on until the runs are done, or it needs draws, a longer stack or its notes read."""
    while counters[RUN] < runs.shape[1] and counters[NOTED] < most_noted:
        if not (left[GAPS] and left[UNIFORMS] and left[SERVICES]):
            return
        if counters[STACKED] + 2 * path.size > stack.size:
            return
        if path[STALE]:
            counters[WANTED] = _redraw(rules, cuts, draws, left, path)
            if path[STALE]:
                return
            continue
        is_main, at_home = path[IS_MAIN] > 0, path[DEPTH] == 0
        if is_main and path[CUSTOMERS] >= rules.warm_up + rules.customers:
            _end_run(path, counters, runs, True)
            continue
        if is_main and at_home and not path[IS_DUE]:
            _forget_the_past(rules, path, log)

        row = min(int(path[LEVEL]), depths.shape[0] - 1)
        pause = pauses[row, int(path[AGE_CLASS])]
        outcome, value = _take_event(rules, draws, left, path, pause, log)
        if outcome == _NOTHING:
            continue
        counters[STEPS] += 1
        level, age_class = _enter_cell(rules, worths, path, outcome, visits)
        counts = not is_main or (at_home and path[CUSTOMERS] >= rules.warm_up)
        weight = 1.0 if is_main else _halved(path[DEPTH])
        visits[level, age_class] += counts * weight
        has_ended = False
        if outcome == _OBSERVED:
            path[CUSTOMERS] += 1
            value, has_ended = _read(rules, path, value)
            if counts and value >= 0:
                note = counters[NOTED]
                noted[0, note], noted[1, note], noted[2, note] = value, weight, level
                counters[NOTED] += 1
                counters[MOVES_TO_IT] = path[LOGGED]
                counters[PRESENT_THEN] = path[BUSY] + path[WAITING] - _in_ring(rules, path)

        depth = depths[min(level, depths.shape[0] - 1), age_class]
        if is_main:
            if has_ended and not rules.warm_up:
                _end_run(path, counters, runs, False)
                continue
            path[DEPTH] = depth
            if has_ended or not (counts and depth):
                continue
            _push(rules, path, stack, counters, 1)
            path[IS_MAIN] = path[DEPTH] = 0
        if has_ended or not depth:
            _pop(rules, path, stack, counters)
        elif depth > path[DEPTH]:
            copies = 1 / _halved(depth - path[DEPTH])
            path[DEPTH] = depth
            _push(rules, path, stack, counters, copies - 1)
        elif depth + _SLACK < path[DEPTH]:
            if _draw(draws, left, UNIFORMS) < _halved(path[DEPTH] - depth - _SLACK):
                path[DEPTH] = depth + _SLACK
            else:
                _pop(rules, path, stack, counters)


@inlined
def _take_event(
    rules: Rules, draws: Floats, left: Ints, path: Floats, pause: float, log: Floats
) -> tuple[int, float]:
    """Takes one event, and says what came of it: perhaps a wait, or the number that was found."""
    if not path[IS_DUE]:
        path[ARRIVAL] += _draw(draws, left, GAPS)
        path[IS_DUE] = 1
    arrival, reads_waits = path[ARRIVAL], rules.reading == Reading.WAIT
    if path[BUSY] and path[HEAD] <= arrival + rules.tie and path[HEAD] < math.inf:
        _depart(path, log)
        if path[WAITING] and not reads_waits:
            path[WAITING] -= 1
            _serve(path, _draw(draws, left, SERVICES))
        return _NOTHING, 0.0
    while reads_waits and path[WAITING] and path[_place(rules, path, 0)] <= arrival + rules.tie:
        path[FRONT] = path[FRONT] + 1 if path[FRONT] + 1 < rules.room else 0
        path[WAITING] -= 1
    must_wait, found = path[BUSY] == rules.servers, path[BUSY] + path[WAITING]
    is_lost = must_wait and path[WAITING] >= rules.room
    if reads_waits and must_wait and not is_lost:
        if path[HEAD] > arrival + pause:
            path[NOW] = max(path[NOW], arrival + pause)
            return _PAUSED, 0.0
        _depart(path, log)
        if rules.room < math.inf:
            path[_place(rules, path, path[WAITING])] = path[NOW]
            path[WAITING] += 1
    path[NOW], path[IS_DUE] = max(path[NOW], arrival), 0
    _log(path, log, arrival, IS_LOST if is_lost else ARRIVES)
    if path[BUSY] < rules.servers:
        _serve(path, _draw(draws, left, SERVICES))
    elif not is_lost:
        path[WAITING] += 1
    if not reads_waits:
        return _OBSERVED, found
    return _NOTHING if is_lost else _OBSERVED, path[NOW] - arrival if must_wait else 0.0


@inlined
def _enter_cell(
    rules: Rules, worths: Floats, path: Floats, outcome: int, visits: Floats
) -> tuple[int, int]:
    """The path's level and its class of age, which it also keeps."""
    is_wait = rules.reading == Reading.WAIT
    line = (path[NOW] - path[ARRIVAL]) / rules.pace if is_wait else path[WAITING]
    excess = line * LEVELS_A_PACE if is_wait else line
    if excess > EVEN_LEVELS:
        excess = EVEN_LEVELS * (1 + math.log(excess / EVEN_LEVELS))
    level = int(min(path[BUSY] + excess, visits.shape[0] - 1))
    if outcome == _PAUSED:
        # Whatever the rounding of the clock, the same pause does not come twice.
        level = max(level, int(path[LEVEL]) + 1)
    path[CLASS_EXPIRES] -= 1
    if worths.size and (path[CLASS_EXPIRES] <= 0 or outcome == _PAUSED):
        path[AGE_CLASS] = int(min(_worth_of_ages(rules, worths, path, line), visits.shape[1] - 1))
        path[CLASS_EXPIRES] = path[BUSY] / _CLASSES_A_TURNOVER
    path[LEVEL] = level
    return level, int(path[AGE_CLASS])


@inlined
def _worth_of_ages(rules: Rules, worths: Floats, path: Floats, line: float) -> float:
    """The largest of the four measures, whose totals stay in registers."""
    a, b = line * worths[-2, 0] - worths[-1, 0], line * worths[-2, 1] - worths[-1, 1]
    c, d = line * worths[-2, 2] - worths[-1, 2], line * worths[-2, 3] - worths[-1, 3]
    for server in range(int(path[BUSY])):
        age = np.float64(max((path[NOW] - path[HEAD + 2 * server + 1]) / rules.youngest, 1.0))
        # A double's exponent and first bits are its place on a scale that is nearly logarithmic.
        place = int(age.view(np.int64) >> (52 - AGE_BITS)) - (1023 << AGE_BITS)
        row = min(place, len(worths) - 3)
        a, b, c, d = a + worths[row, 0], b + worths[row, 1], c + worths[row, 2], d + worths[row, 3]
    return float(max(a, b, c, d, 0.0))


@inlined
def _read(rules: Rules, path: Floats, value: float) -> tuple[float, bool]:
    """What to note of a customer, or -1 for nothing, and whether the path ends there."""
    if rules.reading in (Reading.WAIT.value, Reading.COUNT.value):
        return value, False
    time, present = path[ORIGIN] + path[ARRIVAL], path[BUSY] + path[WAITING]
    if time > rules.horizon or (rules.ends_when_empty and not value and path[PEAK]):
        return -1.0, True
    is_new, is_top = present > path[PEAK], present >= rules.top
    path[PEAK] = max(path[PEAK], present)
    if rules.reading == Reading.PEAK:
        return present if is_new else -1.0, is_top
    return time if is_top else -1.0, is_top


@borrowing_kernel
def _redraw(rules: Rules, cuts: Floats, draws: Floats, left: Ints, path: Floats) -> int:
    """Draws each stale service again given its age, by rejection. Returns a row that ran out."""
    while path[STALE]:
        end = HEAD + 2 * int(path[STALE] - 1)
        start = path[NOW] if rules.is_memoryless else path[end + 1]
        age = path[NOW] + rules.tie - start
        if path[end] > path[NOW] + rules.tie and age < cuts[-1]:
            row, service = SERVICES + _last_cut(cuts, age), -1.0
            while service <= age:
                if not left[row]:
                    return row
                service = _draw(draws, left, row)
            path[end] = start + service
        # From the last server to the first, this is Floyd's way to make a heap.
        _sift_down(path, int(path[STALE] - 1), path[end], path[end + 1])
        path[STALE] -= 1
    return SERVICES


@inlined
def _serve(path: Floats, service: float) -> None:
    place, end = int(path[BUSY]), path[NOW] + service
    path[BUSY] += 1
    while place and path[HEAD + 2 * ((place - 1) >> 1)] > end:
        parent = (place - 1) >> 1
        _set_server(path, place, path[HEAD + 2 * parent], path[HEAD + 2 * parent + 1])
        place = parent
    _set_server(path, place, end, path[NOW])


@inlined
def _depart(path: Floats, log: Floats) -> None:
    path[NOW] = max(path[NOW], path[HEAD])
    _log(path, log, path[NOW], DEPARTS)
    path[BUSY] -= 1
    last = HEAD + 2 * int(path[BUSY])
    _sift_down(path, 0, path[last], path[last + 1])


@inlined
def _sift_down(path: Floats, place: int, end: float, start: float) -> None:
    busy = int(path[BUSY])
    while 2 * place + 1 < busy:
        child = 2 * place + 1
        child += path[HEAD + 2 * min(child + 1, busy - 1)] < path[HEAD + 2 * child]
        if path[HEAD + 2 * child] >= end:
            break
        _set_server(path, place, path[HEAD + 2 * child], path[HEAD + 2 * child + 1])
        place = child
    _set_server(path, place, end, start)


@borrowing_kernel
def _push(rules: Rules, path: Floats, stack: Floats, counters: Ints, copies: float) -> None:
    """Sets copies of the path aside: its ring, its servers, and last its head."""
    top, servers = counters[STACKED], 2 * int(path[BUSY])
    path[COPIES] = copies
    for position in range(_in_ring(rules, path)):
        stack[top] = path[_place(rules, path, position)]
        top += 1
    _copy(path, HEAD, stack, top, servers)
    _copy(path, 0, stack, top + servers, HEAD)
    counters[STACKED] = top + servers + HEAD


@borrowing_kernel
def _pop(rules: Rules, path: Floats, stack: Floats, counters: Ints) -> None:
    """Replaces the path with the latest that was set aside."""
    head = counters[STACKED] - HEAD
    _copy(stack, head, path, 0, HEAD)
    servers, ring = 2 * int(path[BUSY]), _in_ring(rules, path)
    _copy(stack, head - servers, path, HEAD, servers)
    _copy(stack, head - servers - ring, path, HEAD + 2 * rules.servers, ring)
    path[FRONT], path[STALE] = 0, 0 if path[IS_MAIN] else path[BUSY]
    stack[head + COPIES] -= 1
    if not stack[head + COPIES]:
        counters[STACKED] = head - servers - ring


@borrowing_kernel
def _end_run(path: Floats, counters: Ints, runs: Floats, is_cut_short: bool) -> None:
    """Keeps how the main path ended, and starts it again with an arrival at an empty queue."""
    run = counters[RUN]
    runs[0, run], runs[1, run] = path[PEAK], path[ORIGIN] + path[ARRIVAL]
    runs[2, run], runs[3, run] = path[CUSTOMERS], is_cut_short
    counters[RUN] += 1
    path[:HEAD] = 0
    path[IS_MAIN] = path[IS_DUE] = 1


@inlined
def _forget_the_past(rules: Rules, path: Floats, log: Floats) -> None:
    """Starts the log afresh, and now and then the clock."""
    if path[BUSY] <= 1 or int(path[CUSTOMERS]) % _CUSTOMERS_AN_ORIGIN == 0:
        origin = path[ARRIVAL]
        path[ORIGIN], path[NOW], path[ARRIVAL] = path[ORIGIN] + origin, path[NOW] - origin, 0
        for item in range(HEAD, HEAD + 2 * int(path[BUSY])):
            path[item] -= origin
        for position in range(_in_ring(rules, path)):
            path[_place(rules, path, position)] -= origin
    path[LOGGED] = 0
    _log(path, log, path[NOW], BEGINS)


@inlined
def _log(path: Floats, log: Floats, time: float, move: int) -> None:
    if path[LOGGED] < log.shape[1]:
        log[0, int(path[LOGGED])], log[1, int(path[LOGGED])] = time, move
    path[LOGGED] += 1


@inlined
def _draw(draws: Floats, left: Ints, row: int) -> float:
    left[row] -= 1
    return float(draws[row, left[row]])


@inlined
def _last_cut(cuts: Floats, age: float) -> int:
    cut = 0
    while cuts[cut + 1] <= age:
        cut += 1
    return cut


@inlined
def _halved(times: float) -> float:
    """2^-times, made from its bits."""
    return float(np.int64((1023 - int(times)) << 52).view(np.float64))


@inlined
def _in_ring(rules: Rules, path: Floats) -> int:
    return int(path[WAITING]) if rules.reading == Reading.WAIT else 0


@inlined
def _place(rules: Rules, path: Floats, position: float) -> int:
    """Where the ring holds the customer in that position."""
    place = path[FRONT] + position
    return HEAD + 2 * rules.servers + int(place if place < rules.room else place - rules.room)


@inlined
def _set_server(path: Floats, place: int, end: float, start: float) -> None:
    path[HEAD + 2 * place], path[HEAD + 2 * place + 1] = end, start


@inlined
def _copy(source: Floats, start: int, target: Floats, first: int, count: int) -> None:
    for item in range(count):
        target[np.uint64(first + item)] = source[np.uint64(start + item)]
