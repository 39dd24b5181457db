"""The open-loop emulator."""

from pbcobs._kernel.records import EmulatorTuning
from pbcobs.observers.base import Observer


class Emulator(Observer):
    """A copy of the model, driven by the duty alone; samples are checked and ignored.

    Its error dies out as fast as the converter's own transients, and no faster.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`.
    """

    _RECORD = EmulatorTuning
