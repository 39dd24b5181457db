"""A protection's constants, as the kernel's protection/constants.h declares them."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._kernel import structs
from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.converter.model import at_duty, is_modulated
from pbcobs.protection.envelope import Envelope
from pbcobs.protection.settings import Protection

UNLIMITED = 1e6  # A: more than any converter carries, and float32 still holds its square
EASED = 0.2  # the last share of the ramp, over which it slows down so as not to overshoot
LEAD = 0.05  # of the reference: more than the ripple, and as much overshoot as a recovery may have

_BEYOND = 0.2  # the input's window, beyond its range
_LEAST_INPUT = 0.01  # of its range's lower end, so that the output's ratio to it fits an integer
_DESCENT = 0.3  # of the ramp's rate, as in soft_start.h: a faster slew would end in ringing
_MARGIN = 1.3  # on the open loop's excursion, for what a loop's own action adds to it
_DIP_MARGIN = 1.05  # and on a dip that was simulated, beside the room for ripple and noise
_LEAST_DIP, _LEAST_RISE = 0.08, 0.12  # of the reference: clear of the band in which a start ends
_DEAD_TIME = 0.02  # of a period, which a board may need beyond its model
_RINGING_FLUX = (
    0.2  # of the flux that rings an empty output to the reference, as a further allowance
)
_INDUCTOR_FLUX = (
    3  # full loads: a current may swing from one backwards to two, to refill the capacitor
)
# A start on an open sense wire reads under the first of these, as a share of the reference. It
# trips at the flux that would ring the true output up to the second.
_DEAD_READING, _DEAD_FLUX = 0.1, 0.7
_CREEP = 0.02  # of the reference: a reading is frozen if the drive for so much does not move it
_REPEATS = 16  # with an ADC count of noise, so many equal readings come once in 10⁷
_BRIDGED = 16, 1000  # the missing samples that are bridged: those of √(LC), within this range
_SETTLING = 2  # √(LC) near the reference, in which a ringing output would have left it
_WAIT, _LONGEST_START = 4, 20  # in soft starts: the wait before a retry, and a start's time-out
_BODY_DIODE = 0.6  # V: the least drop of silicon, through which a current drains with the gates off
_OVER_LIMIT, _OVER_FULL_LOAD = 2, 6  # a current trips at so many times its limit, or its full load
_MINOR = 0.2  # of the strongest duty's pull on a current: a weaker one is not used to limit it
_LEAST_ESR = 1e-9  # of the load: less is rounding, and the output is then the state itself
_ROUNDING = 1e-6  # of a drive, in float32
_MOST_STEPS = 2**31 - 1


@dataclasses.dataclass(frozen=True, eq=False)
class Guard:
    """A protection with every setting filled in, and the converter that it is for."""

    settings: Protection
    envelope: Envelope

    @classmethod
    def of(cls, asked: Protection, envelope: Envelope, limit: dict[str, float]) -> "Guard":
        """Fill in the defaults, given the first current limits, and check that it all fits."""
        e, volts = envelope, abs(envelope.reference)
        share = _MARGIN * e.excursion / volts
        trips = _current_trips(e, limit)
        for name in (asked.over_current or {}).keys() - ({*e.measure} - {"v_out"}):
            raise ValueError(_checks.not_among("measured current", name, trips))
        trips |= asked.over_current or {}
        soft_start = asked.soft_start or e.soft_start
        defaults: dict[str, Any] = {
            "v_in": ((1 - _BEYOND) * e.v_in[0], (1 + _BEYOND) * e.v_in[1]),
            "under_voltage": float(np.clip(share, _LEAST_DIP, 0.85)),
            "over_voltage": max(share, _LEAST_RISE),
            "retry": max(_WAIT * soft_start, _draining(e)),
            "soft_start": soft_start,
        }
        unset = {name: x for name, x in defaults.items() if getattr(asked, name) is None}
        guard = cls(dataclasses.replace(asked, **unset, over_current=trips), e)
        if asked.v_in and asked.v_in[0] < _LEAST_INPUT * e.v_in[0]:
            raise ValueError(
                f"the lowest v_in must be at least {_LEAST_INPUT * e.v_in[0]:g} V, got "
                f"{asked.v_in[0]:g}: the supervisor divides by the input"
            )
        low, high = guard.input_on
        if not low <= e.circuit.v_in <= high:
            raise ValueError(
                f"with its hysteresis the input's window is {low:.4g} to {high:.4g} V, so the "
                f"converter would never start at {e.circuit.v_in:g} V; widen v_in, or lower "
                "hysteresis"
            )
        if asked.least_on_time and is_modulated(e.circuit.model):
            raise ValueError("least_on_time is for pulses, and these duties are modulation indices")
        if asked.least_on_time >= e.dt * e.limits[1]:
            raise ValueError(
                f"least_on_time must be under the longest pulse, {e.dt * e.limits[1]:g} s"
            )
        if (rise := asked.over_voltage or 0) >= max(1, 2 * share):  # far more than it needs
            warn(
                f"over_voltage={rise:g} trips only at {(1 + rise) * volts:.4g} V. It is the rise "
                "as a share of the reference, not a voltage: 0.1 trips 10 % above"
            )
        return guard

    @property
    def input_on(self) -> tuple[float, float]:
        """The inputs between which it starts, in V."""
        (low, high), share = self.settings.v_in or self.envelope.v_in, self.settings.hysteresis
        return low * (1 + share), high / (1 + share)

    def trip_below(self, dip: float) -> float:
        """Return an under-voltage trip just beyond a loop's deepest dip; both are shares."""
        default: float = vars(self.settings)["under_voltage"]
        return min(max(_DIP_MARGIN * dip + LEAD, _LEAST_DIP), default)

    @functools.cached_property
    def compiled(self) -> structs.Constants:
        """The constants in the kernel."""
        return structs.Constants("protection", self.members())

    def members(self) -> dict[str, Any]:
        """Return the members of the struct."""
        e, s = self.envelope, vars(self.settings)
        volts, turn = abs(e.reference), e.turn
        count = structs.capacity("PBC_RATIOS")
        per_ratio = count * e.v_in[0] / (2 * e.highest)  # beyond twice that, the table's last entry
        ratios = np.arange(1, count + 1) / per_ratio
        drive = e.most_drive(ratios, 1)
        charging = e.most_drive(ratios, 1 + _MARGIN * e.charging_time / s["soft_start"]) - drive
        drive[-1] = e.drives[1]
        idle, idle_duty = e.idle

        ringing, flux = _ringing_flux(e), _most_flux(e)

        def steps(seconds: float) -> int:
            return 0 if seconds == math.inf else int(np.clip(seconds / e.step, 1, _MOST_STEPS))

        return {
            "measurements": len(e.measure),
            "output": e.measure.index("v_out"),
            "limit_count": len(e.limited),
            "patience": patience_of(turn),
            "settling": steps(_SETTLING * e.radian),
            "longest_start": steps(_LONGEST_START * max(s["soft_start"], e.gentle_start())),
            "wait": steps(s["retry"]),
            "repeats": _REPEATS,
            "sign": math.copysign(1, e.reference),
            "along": e.along,
            "most_drive": e.drives[1] - _ROUNDING,
            "v_in": float(np.clip(e.v_in[0], *self.input_on)),
            "input_on": np.array(self.input_on),
            "input_off": np.array(s["v_in"]),
            "largest": e.largest,
            "dip": s["under_voltage"] * volts,
            "rise": s["over_voltage"] * volts,
            "flux": flux,
            "dead_reading": _DEAD_READING * volts,
            "dead_flux": min(flux, _DEAD_FLUX * ringing),
            "creep": _CREEP * ringing,
            "allowed_creep": _CREEP * volts / abs(e.gain),
            "per_ratio": per_ratio,
            "drive": drive + _DEAD_TIME,
            "charging": float(charging[: count // 4].max()),  # to half the output: before a peak
            "over_current": np.array(
                [min(s["over_current"].get(x, UNLIMITED), UNLIMITED) for x in e.measure]
            ),
            "least_duty": s["least_on_time"] / e.dt,
            "slew": _DESCENT * volts * e.step / s["soft_start"] / abs(e.gain),
            "low": float(e.limits[0]),
            "high": float(e.limits[1]),
            "idle": idle.ravel(),
            "idle_duty": idle_duty.ravel(),
            "ramp": ramp_of(volts, e.step, s["soft_start"], turn),
            "limits": [self._limited(name) for name in e.limited],
        }

    def _limited(self, name: str) -> dict[str, Any]:
        e = self.envelope
        circuit, row, slopes = e.circuit, e.current_row(name), e.slopes(name)
        change = e.step * np.concatenate([row @ circuit.Lambda, row @ circuit.sources], axis=1)
        duty, port = e.point[1], circuit.port
        esr, pull = at_duty(port.through["v_out"], duty), row @ at_duty(port.drive, duty)
        has_esr = abs(esr) * port.conductance > _LEAST_ESR
        return {
            "current": row,
            "change": change.ravel(),
            "output": at_duty(circuit.row("v_out"), duty),
            "by_output": float(e.step * pull / esr) if has_esr else 0.0,
            "least_swing": 0.1 * e.step * np.abs(slopes).max(),  # none at all would divide by zero
            "sign": math.copysign(1, row @ circuit.row(name)[0]),
            "pull": np.sign(slopes) * (np.abs(slopes) > _MINOR * np.abs(slopes).max()),
            "channel": e.measure.index(name) if name in e.measure else -1,
        }

    def __str__(self) -> str:
        s, e = vars(self.settings), self.envelope
        volts = abs(e.reference)
        retry = f"retries after {prefixed(s['retry'], 's')}" if s["retry"] < math.inf else None
        lines = [
            "input: off outside {:.4g} to {:.4g} V, on within {:.4g} to {:.4g} V".format(
                *s["v_in"], *self.input_on
            ),
            f"output: trips {s['under_voltage'] * volts:.3g} V below the reference, and "
            f"{s['over_voltage'] * volts:.3g} V above it",
            *(f"{name}: trips at {amperes:.3g} A" for name, amperes in s["over_current"].items()),
            retry or "a fault latches",
            *[f"skips pulses under {prefixed(s['least_on_time'], 's')}"] * (s["least_on_time"] > 0),
        ]
        return "\n".join(["Protection", *(f"  {line}" for line in lines)])

    def stored(self) -> dict[str, Any]:
        """Return plain data."""
        fields = dataclasses.fields(self.envelope)
        envelope = {field.name: getattr(self.envelope, field.name) for field in fields}
        return {"settings": vars(self.settings), "envelope": envelope}

    @classmethod
    def revived(cls, stored: dict[str, Any]) -> "Guard":
        """Undo `stored`."""
        return cls(Protection(**stored["settings"]), Envelope(**stored["envelope"]))


def _current_trips(e: Envelope, limit: dict[str, float]) -> dict[str, float]:
    """Return the default over-current trip of each measured current, in A."""
    full = {x: e.full_current(x) for x in e.measure if x[0] in "iI" or x in limit}
    back = e.i_back / e.full_load
    unlimited = _OVER_FULL_LOAD * (max([*full.values(), e.full_load]) * max(back, 1))
    return {
        x: _OVER_LIMIT * max(limit[x], back * full[x]) if x in limit else unlimited for x in full
    }


def _ringing_flux(e: Envelope) -> float:
    """Return the flux that rings an empty output to the reference."""
    return abs(e.reference / e.gain) / e.turn


def _most_flux(e: Envelope) -> float:
    """Return the flux that the output may leave unexplained."""
    return _INDUCTOR_FLUX * e.flux + _RINGING_FLUX * _ringing_flux(e)


def _draining(e: Envelope) -> float:
    """Return the time in which a diode and a full load's losses take that flux back, in s.

    Each retry into a short adds as much. After a shorter wait the current would climb with each.
    """
    return _most_flux(e) * e.step * abs(e.gain) / (_BODY_DIODE + e.droop)


def patience_of(turn: float) -> int:
    """Return how many missing samples in a row are bridged."""
    return int(np.clip(1 / turn, *_BRIDGED))


def ramp_of(volts: float, step: float, soft_start: float, turn: float) -> dict[str, float]:
    """Return a soft start to so many volts, for steps that last `turn` √(LC)."""
    return {
        "rate": volts * min(step / soft_start, 1),
        "ease": min(step / (EASED * soft_start), 1),
        "lead": LEAD * volts,
        "pull": turn,
    }
