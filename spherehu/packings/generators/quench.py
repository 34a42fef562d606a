"""Brings soft spheres to the edge of jamming, by descending their enthalpy at falling pressures.

Two spheres that overlap by δ have the energy δ²/2, and the cell pays the pressure for its volume.
It is a cube at first, when the spheres would flow under any shear, and then free to deform.
"""

from dataclasses import dataclass

import numpy as np

from spherehu.numerics.descent import RUNNING, advance, new_state, settle
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.numerics.pausing import may_pause, resumable
from spherehu.packings.packing import Packing, cube_edge

_START_PHI = 0.25
# A harder first squeeze is quicker, but anneals: from 10⁻³ they end 0.002 denser.
_PRESSURES = 1e-4, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9
_BALANCE = 1e-4  # the largest net force that is left, over the pressure
_SKINS = 0.1, 0.04  # listed gaps over the least diameter: in the first stage, and later
_MEMORY, _STEPS_A_CALL, _MOST_STEPS = 6, 20_000, 400_000


@dataclass
class _Quench:
    centres: Array
    cell: Array
    stage: int = 0
    steps: int = 0


def quenched(n: int, diameter: float | Array, rng: np.random.Generator) -> Packing:
    """From random centres. Its overlaps are of about the last pressure."""

    def start() -> _Quench:
        edge = cube_edge(n, _START_PHI, diameter)
        return _Quench(edge * rng.random((n, 3)), edge * np.eye(3))

    with resumable(_Quench, start) as state:
        while state.stage < len(_PRESSURES):
            packing = Packing(state.centres, state.cell, diameter)
            pressure, share = _PRESSURES[state.stage], _SKINS[state.stage > 0]
            pairs, skin = packing.near_pairs(1 + share), share * float(np.min(diameter))
            pairs = pairs.take(pairs.lengths - pairs.contact < skin)
            pairs = pairs.take(np.argsort(pairs.first, kind="stable"))
            table = np.array([*pairs.vectors.T, pairs.lengths, pairs.contact - pairs.lengths])
            ends = np.column_stack([pairs.first, pairs.second]).astype(np.uint32)
            load = pressure * n / packing.density
            moves, strain, steps, is_done = _descend(
                ends, table, n, load, state.stage > 0, _BALANCE * pressure, skin
            )
            stretch = np.eye(3) + strain
            state.centres = packing.fractions @ packing.lattice @ stretch + moves
            state.cell, state.steps = packing.lattice @ stretch, state.steps + steps
            if is_done or state.steps > _MOST_STEPS:
                state.stage, state.steps = state.stage + 1, 0
            may_pause()
    return Packing(state.centres, state.cell, diameter)


@kernel
def _descend(
    ends: Array, table: Array, n: int, load: float, shears: bool, tolerance: float, skin: float
) -> tuple[Array, Array, int, bool]:
    """The moves, the strain, the steps, and whether the forces balance.

    It stops early once a pair that is not listed might touch.
    """
    point, gradient = np.zeros((1, 3 * n + 6)), np.empty((1, 3 * n + 6))
    state, strain = new_state(point.size, _MEMORY), np.empty((3, 3))
    widest, room = np.max(table[3]) + skin if len(ends) else 1.0, np.empty((3, len(ends)))
    status = steps = 0
    while not status and steps < _STEPS_A_CALL:
        energy = _enthalpy(ends, table, load, shears, point[0], room, strain, gradient[0])
        status = advance(state, point, energy, gradient, tolerance, skin / 8)
        steps += 1
        if 2 * _farthest(point[0]) + widest * np.sqrt((strain**2).sum()) > skin:
            break
    settle(state, point)
    _enthalpy(ends, table, load, shears, point[0], room, strain, gradient[0])
    return point[0, : 3 * n].reshape(n, 3), strain, steps, status != RUNNING


@kernel
def _farthest(point: Array) -> float:
    most = 0.0
    for i in range(0, len(point) - 6, 3):
        square = point[i] ** 2 + point[i + 1] ** 2 + point[i + 2] ** 2
        most = square if square > most else most
    return np.sqrt(most)


@kernel
def _enthalpy(
    ends: Array,
    table: Array,
    load: float,
    shears: bool,
    point: Array,
    room: Array,
    strain: Array,
    gradient: Array,
) -> float:
    """Fills in the strain and the gradient. `load` is the pressure times the volume at the start.

    `point` has the moves, and then the strain times √N, which is about as stiff as they are. All
    counts from the start, so that overlaps of 10⁻⁹ keep their digits.
    """
    size = len(point) - 6
    unit = 1 / np.sqrt(size / 3)
    xx, yy, zz = unit * point[size], unit * point[size + 1], unit * point[size + 2]
    xy, xz, yz = unit * point[size + 3], unit * point[size + 4], unit * point[size + 5]
    strain[0], strain[1], strain[2] = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    gradient[:] = 0
    energy = sxx = syy = szz = sxy = sxz = syz = 0.0
    one, two, us, vs, ws = np.uint64(1), np.uint64(2), room[0], room[1], room[2]
    for k in range(len(ends)):
        i, j = np.uint64(3) * ends[k, 0], np.uint64(3) * ends[k, 1]
        us[k], vs[k] = point[j] - point[i], point[j + one] - point[i + one]
        ws[k] = point[j + two] - point[i + two]
    for k in range(len(ends)):  # apart from the lookups, so that it vectorises
        x, y, z, length, before = table[0, k], table[1, k], table[2, k], table[3, k], table[4, k]
        u = us[k] + xx * x + xy * y + xz * z
        v = vs[k] + xy * x + yy * y + yz * z
        w = ws[k] + xz * x + yz * y + zz * z
        growth = u * (2 * x + u) + v * (2 * y + v) + w * (2 * z + w)  # of the square
        now = np.sqrt(length * length + growth)
        inverse = 1 / (now * (length + now))
        overlap = before - growth * now * inverse
        overlap = overlap if overlap > 0 else 0.0
        energy += overlap * overlap / 2
        push = overlap * (length + now) * inverse
        u, v, w = push * (x + u), push * (y + v), push * (z + w)
        us[k], vs[k], ws[k] = u, v, w
        sxx, syy, szz = sxx + u * x, syy + v * y, szz + w * z
        sxy, sxz, syz = sxy + u * y + v * x, sxz + u * z + w * x, syz + v * z + w * y
    for k in range(len(ends)):
        i, j = np.uint64(3) * ends[k, 0], np.uint64(3) * ends[k, 1]
        u, v, w = us[k], vs[k], ws[k]
        gradient[i] += u
        gradient[i + one] += v
        gradient[i + two] += w
        gradient[j] -= u
        gradient[j + one] -= v
        gradient[j + two] -= w
    # The volume is det(1 + strain), and its derivatives are the cofactors.
    mxx, myy, mzz = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    mxy, mxz, myz = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - yz * xx
    trace = xx + yy + zz
    sxx, syy = load * (1 + yy + zz + mxx) - sxx, load * (1 + xx + zz + myy) - syy
    szz = load * (1 + xx + yy + mzz) - szz
    if shears:
        gradient[size], gradient[size + 1], gradient[size + 2] = unit * sxx, unit * syy, unit * szz
        gradient[size + 3] = unit * (2 * load * (mxy - xy) - sxy)
        gradient[size + 4] = unit * (2 * load * (mxz - xz) - sxz)
        gradient[size + 5] = unit * (2 * load * (myz - yz) - syz)
    else:
        gradient[size : size + 3] = unit * (sxx + syy + szz) / 3
    return energy + load * (trace + (mxx + myy + mzz) + (xx * mxx + xy * mxy + xz * mxz))
