"""The open-loop emulator."""

from numpy.typing import ArrayLike

from pbcobs._kernel.records import EmulatorTuning
from pbcobs.converter.topology import Topology
from pbcobs.observers.base import Observer
from pbcobs.observers.setting import Measure, Setting


class Emulator(Observer):
    """A copy of the model, driven by the duty alone; samples are checked and ignored.

    Its error dies out as fast as the converter's own transients, and no faster.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`.
    """

    _RECORD = EmulatorTuning

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
    ) -> None:
        self._start(Setting.of(converter, dt, measure, pwm, initial), EmulatorTuning())
