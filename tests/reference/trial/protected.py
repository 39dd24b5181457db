"""A regulator with a protection, in the shape that the trial takes."""


class Protected:
    """A ``step(v_out, v_in)`` that has gates. `trips` lists each fault as it is first named.

    `regulator` is a `pbcobs.Regulator`, or a `Firmware`.
    """

    def __init__(self, regulator, blind=False):
        self.regulator, self.blind, self.trips = regulator, blind, []
        self._fault = None

    def __call__(self, v_out, v_in):
        duty = self.regulator.step(v_out) if self.blind else self.regulator.step(v_out, v_in)
        before, self._fault = self._fault, self.regulator.fault
        if self._fault not in (None, before):
            self.trips.append(self._fault)
        return duty

    def enable(self, on):
        self.regulator.enable(on)

    @property
    def gates(self):
        return self.regulator.gates
