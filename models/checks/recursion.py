"""The compiled loop that judges one reading after another.

A *spell* begins with a reading that is far from the signal's level. It ends if the signal comes back, as after a knock,
or moves on the same way, as wear does. If the signal stays where it landed, alone, the sensor has stepped.
"""

from __future__ import annotations

import math

import numpy as np

from ..numerics.arrays import Array
from ..numerics.compiling import Records, compiled, entry_point

# What became of a reading. All but the first are withheld from the life models.
KEPT, JUMPED, COLLAPSED, FLAT, STANDING = range(5)

RULE = np.dtype(
    [
        *((name, "f8") for name in ("noise", "gap", "leap", "repeats", "margin", "floor", "low", "high")),
        *((name, "f8") for name in ("limit", "side", "worn", "worn_side", "sway", "sway_rate")),
        ("patience", "f8", (STANDING,)),
        ("held", "?"),
        ("by_state", "?"),
    ]
)
"""What is usual for one signal in a class.

`noise` is the deviation from one reading to the next, `gap` the time between them, and `repeats` the share that are
equal. A change within `leap` is no jump, and a departure within `margin` is normal. Lives start between `low` and
`high`, and a machine that reads below `floor` is not running. `side` is 1 for an upper `limit`, -1 for a lower one and
0 for none. Beyond `worn`, on its side, a machine is close to where lives end. The whole fleet has moved by up to
`sway`, at up to `sway_rate`. `patience` is how many readings in a row may have each verdict before that is a fault.
A `held` signal is sent on change, and one that goes `by_state` jumps when the asset changes its state.
"""

_FOLLOWING = ("count", "value", "read_at", "pause", "level", "kept_at", "noise", "first", "second")
_REPEATS = ("run", "run_since", "changes", "repeats")
_SPELL = ("spell", "jump", "landing", "after", "back", "spell_since", "anchor")
_DEPARTURE = ("baseline", "baseline_season", "first_noise", "smooth", "beyond", "calm_at", "over", "over_at", "hold")
_FLAGS = ("abnormal", "over_limit", "stuck", "stepped")
WATCH = np.dtype(
    [(name, "f8") for name in (*_FOLLOWING, *_REPEATS, *_SPELL, *_DEPARTURE, *_FLAGS)]
    + [(name, "i1") for name in ("direction", "shared", "standing", "crowded")]
)
"""One signal of one asset. Each field that is named after a flag has the time since when it holds, or NaN."""

_JUMP_IN_DEVIATIONS = 5.0
_READINGS_IN_A_BASELINE = 12
_READINGS_IN_A_NOISE = 20
_LASTING = 3
# The median of so many readings is no lone spike, so one such step is as good as a lasting run.
_CROWD = 5
_SMOOTHING = 0.4
# A signal that is sent on change goes on rising unseen between its readings. Only a silence that is so much longer
# than its last one shows that it has paused.
_OVERDUE = 1.5
COLLAPSE = 0.25
"""A signal has collapsed if it falls to this share of its level."""
# The chances of a run of equal readings at which it is withheld, and at which it is a fault.
_SUSPECT, _INCREDIBLE = 0.02, 1e-9
# Assets differ in how much they feel what moves the whole fleet.
_OWN_SHARE_OF_A_SEASON = 0.25


def blank_watch(assets: int, signals: int) -> Array:
    watch = np.zeros((assets, signals), WATCH)
    for name in (*_FLAGS, "value", "anchor", "hold", "baseline"):
        watch[name] = np.nan
    return watch


@entry_point
def follow_signals(
    offsets: Array,
    time: Array,
    clock: Array,
    begins: Array,
    running: Array,
    pooled: Array,
    values: Array,
    season: Array,
    season_ends: float,
    rules: Records,
    watch: Records,
    verdicts: Array,
    directions: Array,
) -> None:
    """Update `watch` `[asset, signal]`, and give each reading its verdict and the direction in which it is abnormal.

    `pooled` is the number of readings in each row. `season` has what the whole fleet did then, which is known until
    `season_ends`. What the life models may see is left in `values`.
    """
    for asset in range(len(offsets) - 1):
        for row in range(offsets[asset], offsets[asset + 1]):
            moved, collapsed, alive, starts = 0, 0, 0, False
            for k in range(len(rules)):
                own, rule, value = watch[asset, k], rules[k], values[row, k]
                if begins[row]:
                    _restart(own)
                if not running[row] or math.isnan(value) or not math.isnan(own.stepped) or not math.isnan(own.stuck):
                    continue
                alive += value != own.value
                if _is_jump(own, rule, value, clock[row]):
                    moved += 1
                    collapsed += _has_collapsed(own, value)
                    starts |= 0 <= own.level < rule.floor and own.baseline < rule.floor and value > 2 * rule.floor
            for k in range(len(rules) if running[row] else 0):
                own, rule, value = watch[asset, k], rules[k], values[row, k]
                if math.isnan(value):
                    if rule.held and (rule.by_state or time[row] - own.read_at > _OVERDUE * own.pause):
                        values[row, k] = own.hold
                    continue
                if starts and moved > 1:  # Its life began at a standstill, which is no baseline.
                    _restart(own)
                own.crowded = pooled[row] >= _CROWD
                verdict = _judge(own, rule, value, time[row], clock[row], moved > 1, collapsed > 0, alive > 0)
                if verdict == KEPT and own.spell == 0:
                    unseen = min(rule.sway, rule.sway_rate * max(time[row] - season_ends, 0.0))
                    _follow(own, rule, value, clock[row])
                    _compare(own, rule, value, time[row], season[row, k], unseen)
                if verdict <= JUMPED or (verdict == COLLAPSED and own.spell >= rule.patience[COLLAPSED]):
                    _check_limit(own, rule, value, time[row], verdict == KEPT)
                # A given matrix allows for stray readings, so it gets all that are not known to be false.
                if verdict != KEPT and not (rule.by_state and math.isnan(own.stuck) and math.isnan(own.stepped)):
                    values[row, k] = math.nan
                own.pause = time[row] - own.read_at if own.count > 1 else 0.0
                own.value, own.read_at, own.hold = value, time[row], values[row, k]
                verdicts[row, k], directions[row, k] = verdict, own.direction


@compiled
def _restart(own: Records) -> None:
    """Begin a life. A fault of the sensor stays until a reading shows that it was mended too."""
    own.count = own.spell = own.beyond = own.over = 0.0
    own.abnormal = own.over_limit = own.anchor = own.hold = math.nan
    own.direction = 0


@compiled
def _has_collapsed(own: Records, value: float) -> bool:
    return own.level > 0 and abs(value) < COLLAPSE * own.level


@compiled
def _is_jump(own: Records, rule: Records, value: float, clock: float) -> bool:
    if own.count < _LASTING:
        return False
    change, risen = value - own.level, own.level - own.baseline - own.baseline_season
    allowed = max(_JUMP_IN_DEVIATIONS * max(own.noise, rule.noise), rule.leap)
    if rule.by_state:
        return abs(change) > allowed and abs(value) < min(own.level, own.baseline) * COLLAPSE / 2
    if not (rule.held or own.spell > 0 or _has_collapsed(own, value)):
        allowed *= math.sqrt(max((clock - own.kept_at) / rule.gap, 1.0))
    if risen * change > 0 and (own.direction or abs(risen) > rule.margin):  # Wear that has begun may go on in leaps.
        allowed += abs(risen)
    return abs(change) > allowed


@compiled
def _judge(
    own: Records, rule: Records, value: float, time: float, clock: float, shared: bool, collapse: bool, alive: bool
) -> int:
    """Return a reading's verdict, and set or clear the faults.

    In its row, a jump may be `shared` by several signals, one may `collapse`, and one may be `alive` and not flat.
    """
    chance = _chance_of_run(own, rule, value)
    if own.count == 0 and not math.isnan(own.stepped):
        if not rule.low <= value <= rule.high:
            return JUMPED
        own.stepped = math.nan
    if own.spell > 0:
        _follow_spell(own, rule, value)
    if own.spell == 0 and _is_jump(own, rule, value, clock):
        if abs(value - own.anchor) < abs(value - own.level) / 3:  # It is back from a jump that was believed.
            own.level, own.smooth, own.anchor = value, own.smooth + value - own.level, math.nan
        else:
            own.spell, own.jump, own.landing, own.after = 1.0, value - own.level, value, value
            own.back, own.spell_since, own.shared, own.standing = 0.0, time, 0, 0
    if own.spell == 0:
        is_stuck = chance < _INCREDIBLE and own.run >= rule.patience[FLAT]
        if shared and collapse and not is_stuck:
            return STANDING
        own.stuck = (own.run_since if math.isnan(own.stuck) else own.stuck) if is_stuck else math.nan
        return FLAT if chance < _SUSPECT else KEPT

    if shared and own.spell <= _LASTING and math.isnan(own.stepped):
        own.shared, own.standing = 1, own.standing or collapse
    if own.standing and (alive or own.spell < rule.patience[COLLAPSED] or chance >= _INCREDIBLE):
        return STANDING
    if own.shared and not own.standing:
        if own.spell >= _LASTING or own.crowded:
            _believe(own, value)
        return KEPT
    verdict = COLLAPSED if _has_collapsed(own, own.after) else JUMPED
    if own.spell >= rule.patience[verdict] or (
        own.crowded and verdict == JUMPED and rule.patience[verdict] <= _LASTING
    ):
        is_flat = own.run >= _LASTING - 1 and chance < _SUSPECT
        own.stuck, own.stepped = (own.spell_since, math.nan) if is_flat else (math.nan, own.spell_since)
    return verdict


@compiled
def _chance_of_run(own: Records, rule: Records, value: float) -> float:
    """Count the readings that repeat the last, and return how likely so many in a row are of a working sensor."""
    if value == own.value:
        own.run += 1
    else:
        if math.isnan(own.stuck) and own.spell == 0:
            own.repeats, own.changes = own.repeats + own.run, own.changes + 1
        own.run = 0.0
    if own.run == 1:
        own.run_since = own.read_at
    share = max(rule.repeats, own.repeats / (own.repeats + own.changes + _READINGS_IN_A_NOISE))
    return 1.0 if share > 0.5 or rule.held else math.pow(share, own.run)


@compiled
def _follow_spell(own: Records, rule: Records, value: float) -> None:
    size, way, noise = abs(own.jump), math.copysign(1.0, own.jump), max(own.noise, rule.noise)
    is_fault = not (math.isnan(own.stepped) and math.isnan(own.stuck))
    # Only a jump undoes a jump: wear may well bring a false reading up to the old level.
    is_back = abs(value - own.level) < size / 2 and (own.standing or abs(value - own.after) > 0.6 * size)
    if is_back or way * (value - own.after) < -0.6 * size:
        own.back += 1
        if not is_fault or own.back > 1 or rule.held:
            own.spell, own.stepped, own.stuck = 0.0, math.nan, math.nan
            if is_fault:
                own.level = value
        return
    own.spell, own.back = own.spell + 1, 0.0
    is_early = own.spell <= _LASTING or rule.held
    own.after += value - own.after if is_early else _SMOOTHING * min(max(value - own.after, -size / 2), size / 2)
    if own.landing > own.level > 0:  # A change of gain scales the noise too.
        noise *= own.landing / own.level
    error = noise * math.sqrt(1 + 1 / min(own.spell - 1, _LASTING))
    if way * (own.after - own.landing) > max(size / 2, 3 * error) and not own.standing:
        _believe(own, value)
    elif own.spell <= _LASTING:
        own.landing += (value - own.landing) / own.spell


@compiled
def _believe(own: Records, value: float) -> None:
    """End a spell that was the machine's doing."""
    own.noise = max(own.noise, abs(value - own.level) / own.spell / 2) if own.spell <= _LASTING else own.noise
    if math.isnan(own.anchor):
        own.anchor = own.level
    own.smooth, own.level = own.smooth + value - own.level, value
    own.beyond += (_LASTING if own.crowded else min(own.spell, _LASTING)) - 1
    own.spell, own.stepped, own.stuck = 0.0, math.nan, math.nan


@compiled
def _follow(own: Records, rule: Records, value: float, clock: float) -> None:
    """Update the level and the noise. They start from the median of three readings, of which one may be a knock."""
    own.count, own.kept_at = own.count + 1, clock
    if own.count == 1:
        own.first = own.level = value
        own.noise = own.first_noise = rule.noise
    elif own.count == 2 and not rule.held:
        own.second = value
    elif own.count == 3 and not rule.held:
        own.level = max(min(own.first, own.second), min(max(own.first, own.second), value))
    else:
        error = min(abs(value - own.level), 3 * max(own.noise, rule.noise))
        own.noise += (math.sqrt(math.pi / 2) * error - own.noise) / _READINGS_IN_A_NOISE
        own.level += (value - own.level) * (1.0 if rule.held else 1 - _SMOOTHING)
        if own.count <= 2 * _READINGS_IN_A_NOISE and own.direction == 0:
            own.first_noise = own.noise


@compiled
def _compare(own: Records, rule: Records, value: float, time: float, season: float, unseen: float) -> None:
    """Set a reading against the baseline. The fleet may have moved by `unseen` since `season` was learned."""
    if own.count <= (1 if rule.held else _LASTING):
        own.smooth, own.calm_at = own.level - season, time
        # An asset that comes back from a repair reading unlike any new one is set against its earlier self.
        if rule.low <= own.level <= rule.high or not rule.low <= own.baseline + own.baseline_season <= rule.high:
            own.baseline, own.baseline_season = own.smooth, season
        return
    margin = rule.margin * max(own.first_noise / rule.noise, 1.0)
    own.smooth += (value - season - own.smooth) * (1.0 if rule.held else _SMOOTHING)
    if own.count <= _READINGS_IN_A_BASELINE and abs(own.smooth - own.baseline) < margin and not rule.held:
        own.baseline += (value - season - own.baseline) / (own.count - 1)
        own.baseline_season += (season - own.baseline_season) / (own.count - 1)
    shift, departure = season - own.baseline_season, own.smooth - own.baseline
    way = 1 if departure + shift > 0 else -1
    # To stay put while the others move is no departure.
    size = (min(way * departure, way * (departure + shift)) - _OWN_SHARE_OF_A_SEASON * abs(shift) - unseen) / margin
    room = rule.side * (rule.limit - own.baseline - own.baseline_season)
    if room > 2 * _LASTING * rule.noise:  # Half way to the limit is abnormal, whatever the others do.
        size = max(size, 2 * rule.side * (departure + shift) / room)
    # So is being close to where lives end, even for one that was never seen to be sound.
    nearness = 1 + rule.worn_side * (own.smooth + season - rule.worn) / margin if rule.worn_side else 0.0
    if nearness > max(size, 0.5):
        way, size = 1 if rule.worn_side > 0 else -1, nearness
    if size < 0.5:
        own.calm_at = time
    is_beyond = size > 1 and way * (value - season - own.smooth) > -margin
    own.beyond = own.beyond + min(size, _LASTING - 1) if is_beyond else 0.0
    if own.beyond >= (1 if rule.held else _LASTING):
        own.direction = way
        if math.isnan(own.abnormal):
            own.abnormal = own.calm_at
    elif size < 0.7:
        own.abnormal, own.direction = math.nan, 0


@compiled
def _check_limit(own: Records, rule: Records, value: float, time: float, is_trusted: bool) -> None:
    """Two readings in a row set the flag or clear it. A reading that is in doubt can only set it."""
    enough = 1 if rule.held or own.crowded else 2
    if rule.side * (value - rule.limit) > 0:
        if own.over <= 0:
            own.over, own.over_at = 0.0, time
        own.over += 1
        if own.over >= enough and math.isnan(own.over_limit):
            own.over_limit = own.over_at
    else:
        own.over = min(own.over, 0.0) - is_trusted
        if own.over <= -enough:
            own.over_limit = math.nan
