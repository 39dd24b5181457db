"""Exported C, compiled for this machine or for a Cortex-M4F, and called from Python."""

import copy
import ctypes
import re
import shutil
import struct
import subprocess

import numpy as np
import pytest

STRICT = [
    "-std=c99",
    "-Wall",
    "-Wextra",
    "-Wdouble-promotion",
    "-Werror",
    "-pedantic",
    "-Wshadow",
    "-Wconversion",
]
CORTEX_M4F = [
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfpu=fpv4-sp-d16",
    "-mfloat-abi=hard",
    "-ffreestanding",
]

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
needs_arm = pytest.mark.skipif(
    not shutil.which("arm-none-eabi-gcc"), reason="gcc-arm-none-eabi is not installed"
)


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def macros(folder):
    """The whole numbers that the header defines, without their prefix."""
    found = re.findall(r"#define PBC_(\w+) (\d+)$", (folder / "pbc.h").read_text(), re.M)
    return {name: int(number) for name, number in found}


class Host:
    """The export in `folder`, as a shared library."""

    def __init__(self, folder, dtype, *flags):
        # Linking with -ffast-math would change the arithmetic of this whole process.
        flags = "-O1", "-DPBC_AS_BUILT", *flags  # which compiles sooner
        run("cc", *STRICT, *flags, "-fPIC", "-c", folder / "pbc.c", "-o", folder / "pbc.o")
        run("cc", "-shared", folder / "pbc.o", "-o", folder / "pbc.so")
        self.library, self.dtype = ctypes.CDLL(str(folder / "pbc.so")), dtype
        self.real = np.ctypeslib.as_ctypes_type(dtype)
        self.learns = hasattr(self.library, "pbc_learn")
        self._start()

    def _start(self):
        self.state = (ctypes.c_double * 20000)(*[np.nan] * 20000)  # pbc_init must set all it reads
        self.call("init")

    def another(self):
        """Return a new instance of the same library."""
        other = copy.copy(self)
        other._start()
        return other

    def call(self, name, *arguments, returns=None):
        function = getattr(self.library, f"pbc_{name}")
        function.restype = returns or self.real
        passed = [(self.real * len(x))(*x) if np.ndim(x) else self.real(x) for x in arguments]
        return function(self.state, *passed)

    def step(self, *samples, duties=1):
        """The interrupt, and then a turn of the main loop if the export has one."""
        duty = self.call(
            "step", *samples, returns=ctypes.POINTER(self.real) if duties > 1 else None
        )
        duty = duty[:duties] if duties > 1 else duty
        if self.learns:
            self.library.pbc_learn(self.state)
        return duty

    def value(self, index):
        self.library.pbc_value.restype = self.real
        return self.library.pbc_value(self.state, index)

    def saved(self, count):
        """What `pbc_save` gives, or None."""
        numbers = (self.real * count)()
        self.library.pbc_save.restype = ctypes.c_bool
        return list(numbers) if self.library.pbc_save(self.state, numbers) else None

    def estimate(self, n):
        values = (self.real * n)()
        self.library.pbc_estimate(self.state, values)
        return np.array(values, float)

    @property
    def status(self):
        return self.call("status", returns=ctypes.c_uint)


class Firmware:
    """A `Host` with a protection, under the names that a `pbcobs.Regulator` has."""

    def __init__(self, host):
        self.host = host

    def step(self, *samples):
        return self.host.step(*samples)

    def enable(self, on):
        self.host.library.pbc_enable(self.host.state, ctypes.c_bool(on))

    @property
    def gates(self):
        return self.host.call("gates", returns=ctypes.c_bool)

    @property
    def fault(self):
        """Its number, or None."""
        return self.host.call("fault", returns=ctypes.c_int) or None


class CortexM4:
    """The export in `folder`, linked with no library at all, and run in the Unicorn emulator."""

    RAM, STACK, HALT = 0x2000_0000, 0x2001_0000, 0x3FF00
    SAMPLES = RAM + 0xC000  # between the state and the stack

    def __init__(self, folder, optimisation="-O2"):
        pytest.importorskip("unicorn")
        elf, image = folder / "pbc.elf", folder / "pbc.bin"
        (folder / "size.c").write_text('#include "pbc.h"\npbc_state instance;\n')
        link = ["-nostdlib", "-Wl,-Ttext=0,-Tbss=0x20000000,-e,pbc_step", "-o", elf]
        run(
            "arm-none-eabi-gcc",
            *STRICT,
            *CORTEX_M4F,
            optimisation,
            folder / "pbc.c",
            folder / "size.c",
            *link,
        )
        run("arm-none-eabi-objcopy", "-O", "binary", "-j", ".text", "-j", ".rodata", elf, image)
        rows = [line.split() for line in run("arm-none-eabi-nm", elf).splitlines()]
        self.symbols = {name: int(address, 16) for address, _, name in rows}
        self.flash, self.data, self.static = map(
            int, run("arm-none-eabi-size", elf).splitlines()[1].split()[:3]
        )
        self._image = image.read_bytes()
        self._start()

    def another(self):
        """Return a new chip with the same firmware."""
        other = copy.copy(self)
        other._start()
        return other

    def _start(self):
        unicorn = pytest.importorskip("unicorn")
        self.registers = pytest.importorskip("unicorn.arm_const")
        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.cpu.ctl_set_cpu_model(self.registers.UC_CPU_ARM_CORTEX_M4)
        self.cpu.mem_map(0, 0x40000, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self.cpu.mem_write(0, self._image)
        self.cpu.mem_map(self.RAM, self.STACK - self.RAM)
        self.cpu.mem_write(self.RAM, b"\xa5" * (self.STACK - self.RAM))
        self.instructions, self._free = 0, self.STACK
        self._hook = unicorn.UC_HOOK_CODE
        self.call("init")

    def count_instructions(self):
        def count(*_):
            self.instructions += 1

        self.cpu.hook_add(self._hook, count)
        self.cpu.ctl_flush_tb()

    def _enter(self):
        self.cpu.reg_write(self.registers.UC_ARM_REG_SP, self._free)
        self.cpu.reg_write(self.registers.UC_ARM_REG_LR, self.HALT | 1)
        self.cpu.reg_write(self.registers.UC_ARM_REG_R0, self.symbols["instance"])

    def interrupted(self, name, slices):
        """Run a function in slices of so many instructions, and yield between them.

        A `call` meanwhile is an interrupt: it runs on the same stack, and restores the registers.
        """
        cpu, r, address = self.cpu, self.registers, self.symbols[f"pbc_{name}"]
        self._enter()
        for count in slices:
            cpu.emu_start(address | 1, self.HALT, count=count)
            if (address := cpu.reg_read(r.UC_ARM_REG_PC)) == self.HALT:
                return
            context, self._free = cpu.context_save(), cpu.reg_read(r.UC_ARM_REG_SP) & ~7
            yield
            cpu.context_restore(context)
            self._free = self.STACK

    def saved(self, count):
        """What `pbc_save` gives, or None."""
        self.call("save", np.zeros(count))
        numbers = np.frombuffer(self.cpu.mem_read(self.SAMPLES, 4 * count), np.float32)
        return numbers if self.cpu.reg_read(self.registers.UC_ARM_REG_R0) else None

    def call(self, name, *values):
        """Floats go in registers, and a sequence of them behind a pointer."""
        cpu, r, self.instructions = self.cpu, self.registers, 0
        self._enter()
        if values and np.ndim(values[0]):
            cpu.mem_write(self.SAMPLES, np.float32(values[0]).tobytes())
            cpu.reg_write(r.UC_ARM_REG_R1, self.SAMPLES)
            values = values[1:]
        for k, value in enumerate(values):
            cpu.reg_write(r.UC_ARM_REG_S0 + k, *struct.unpack("I", struct.pack("f", value)))
        # Code that was translated without a count could not be stopped by `interrupted`.
        cpu.emu_start(self.symbols[f"pbc_{name}"] | 1, self.HALT, count=10**10)
        return struct.unpack("f", struct.pack("I", cpu.reg_read(r.UC_ARM_REG_S0)))[0]

    def integer(self, name):
        """Call a function that returns an integer or a bool."""
        self.call(name)
        return self.cpu.reg_read(self.registers.UC_ARM_REG_R0)

    @property
    def stack(self):
        """The most bytes of stack that any call so far has used."""
        return len(bytes(self.cpu.mem_read(self.STACK - 0x2000, 0x2000)).lstrip(b"\xa5"))
