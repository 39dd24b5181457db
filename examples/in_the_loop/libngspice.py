"""A transient analysis in ngspice's shared library, with sources that Python drives."""

import ctypes
import ctypes.util
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_void_p
from pathlib import Path


class Value(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("real", c_double))  # the head of sharedspice.h's vecvalues


class Point(ctypes.Structure):
    _fields_ = (("count", c_int), ("index", c_int), ("values", POINTER(POINTER(Value))))


SendChar = CFUNCTYPE(c_int, c_char_p, c_int, c_void_p)
ControlledExit = CFUNCTYPE(c_int, c_int, c_bool, c_bool, c_int, c_void_p)
SendData = CFUNCTYPE(c_int, POINTER(Point), c_int, c_int, c_void_p)
SendInitData = CFUNCTYPE(c_int, c_void_p, c_int, c_void_p)
GetVSRCData = CFUNCTYPE(c_int, POINTER(c_double), c_double, c_char_p, c_int, c_void_p)


class Ngspice:
    """One netlist. The library's state is global, so make one of these in a process."""

    def __init__(self, netlist):
        if not Path(netlist).is_file():
            raise FileNotFoundError(f"there is no netlist {netlist}")
        try:
            self.library = ctypes.CDLL(ctypes.util.find_library("ngspice") or "libngspice.so.0")
        except OSError as error:
            raise OSError(f"{error}; on Debian, install libngspice0") from None
        self.complaints, self.failure, self.time, self.columns = [], None, 0.0, None
        self.sources, self.nodes, self.driven, self.accept = {}, (), set(), None

        # ctypes frees a callback that nothing in Python refers to.
        self.callbacks = say, leave, data, begin, source = (
            SendChar(self._say),
            ControlledExit(lambda *_: 0),
            SendData(self._data),
            SendInitData(lambda *_: 0),  # without it, ngspice sends no data
            GetVSRCData(self._source),
        )
        self.library.ngSpice_Init(say, None, leave, data, begin, None, None)
        self.library.ngSpice_Init_Sync(source, None, None, None, None)
        self.command(f"source '{netlist}'")

    def command(self, line):
        self.library.ngSpice_Command(line.encode())

    def land_on(self, time):
        """Make the solver take a point at this future time."""
        self.library.ngSpice_SetBkpt(c_double(time))

    def transient(self, stop, longest_step, sources, nodes, accept):
        """Run from rest to `stop`, in s.

        `sources` maps the name of each external source to its voltage as a function of time, which
        may go back when a step is rejected. `accept(time, *voltages)` gets `nodes` at each
        accepted point.
        """
        self.sources = {name.lower().encode(): voltage for name, voltage in sources.items()}
        self.nodes, self.accept = ("time", *nodes), accept
        self.command(f"save {' '.join(nodes)}")
        self.command(f"tran {longest_step} {stop} 0 {longest_step} uic")
        if self.failure:
            raise self.failure
        if self.time < stop - longest_step:
            said = "\n".join(self.complaints[-12:])
            raise RuntimeError(f"ngspice stopped at {self.time:g} s of {stop:g} s:\n{said}")

    def _say(self, line, *_):
        if line.startswith(b"stderr "):
            self.complaints.append(line[7:].decode(errors="replace"))
        return 0

    def _source(self, voltage, time, name, *_):
        if name in self.sources:
            self.driven.add(name.decode())
            voltage[0] = self.sources[name](time)
        else:
            voltage[0] = 0.0
            self._fail(ValueError(f"nothing drives the external source {name.decode()}"))
        return 0

    def _data(self, point, *_):
        if self.failure:
            return 0
        try:
            values = point[0].values
            self.columns = self.columns or self._find_columns(values[: point[0].count])
            self.time, *voltages = (values[k][0].real for k in self.columns)
            self.accept(self.time, *voltages)
        except BaseException as error:  # it cannot pass through C
            self._fail(error)
        return 0

    def _find_columns(self, values):
        names = [value[0].name.decode() for value in values]
        if missing := [node for node in self.nodes if node not in names]:
            raise ValueError(f"the netlist has no node {' or '.join(missing)}")
        return [names.index(node) for node in self.nodes]

    def _fail(self, error):
        if not self.failure:
            self.failure = error
            self.command("stop when time > 0")
