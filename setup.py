"""Builds the kernel; everything else is in pyproject.toml.

Each C file is a job of its own. Its object stays in build/kernel, and is used again for as long
as the file, its headers and its flags are the same.
"""

import hashlib
import os
import re
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import Cython
import numpy
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNEL, KEPT = Path("pbcobs/_kernel"), Path("build/kernel")
NUMPY = Path(numpy.get_include()).parent
DIRECTIVES = (
    "binding=False,cdivision=True,wraparound=False,emit_code_comments=False,"
    f"boundscheck={'PBCOBS_BOUNDSCHECK' in os.environ}"
)

# The kernel is specialised for small sizes by inlining functions that take the size as an
# argument, so there `cdef inline` must be an order and not a hint. No flag changes NaN handling.
UNIX = {
    "all": ["-g0", "-fvisibility=hidden", "-fno-wrapv", "-fno-tree-vectorize"],
    "bindings": ["-O2", "-DCYTHON_INLINE=inline"],
    "specialised": ["-DCYTHON_INLINE=inline __attribute__((always_inline))"],
    "generic": ["-O2", "-DCYTHON_INLINE=inline", "-DPBC_GENERIC"],
    "baseline": ["-ffp-contract=off"],  # or on ARM the compiler picks which products it fuses
    "avx2": ["-mavx2", "-mfma"],
}
FLAGS = {
    "msvc": {
        "all": ["/O2", "/std:c11", "/utf-8"],
        "bindings": ["/DCYTHON_INLINE=inline"],
        "specialised": ["/DCYTHON_INLINE=__forceinline"],
        "generic": ["/DCYTHON_INLINE=inline", "/DPBC_GENERIC"],
        "avx2": ["/arch:AVX2"],
    },
    "clang": {
        **UNIX,
        "all": [*UNIX["all"], "-Wno-unused-function", "-fno-slp-vectorize"],
        "specialised": [
            *UNIX["specialised"],
            # Unroll as -O3 does, but copy no loop over an unknown size: that trebles the build.
            *("-O2", "-mllvm", "-unroll-threshold=300", "-mllvm", "-unroll-runtime=false"),
        ],
    },
    "gcc": {
        **UNIX,
        "all": [*UNIX["all"], "-Wno-maybe-uninitialized", "--param=ggc-min-heapsize=400000"],
        "specialised": [
            *UNIX["specialised"],
            "-O3",
            # Unroll the loops over a literal size, even triangular ones, and copy no others.
            "--param=max-completely-peeled-insns=2000",
            "--param=max-completely-peel-times=10",
            "-fno-aggressive-loop-optimizations",
            "-fno-peel-loops",
            "-fno-split-loops",
            "-fno-unswitch-loops",
            "-falign-loops=32",  # or a short loop may be a third slower, by where it happens to lie
            # These passes are slow on long functions, and gain nothing here.
            "-fno-gcse",
            "-fno-gcse-after-reload",
            "-fno-schedule-insns2",
        ],
    },
}


def targets_x86_64():
    platform = sysconfig.get_platform() + " " + os.environ.get("ARCHFLAGS", "")
    return ("x86_64" in platform or "amd64" in platform) and "arm64" not in platform


def modules(x86_64):
    """Return each module's sources and its groups of FLAGS, with the slowest to compile first."""
    analyser = KERNEL / "analyser/kernel.c"  # which only the bindings call
    numerics = [KERNEL / "numerics.pyx", *sorted({*KERNEL.glob("*/*.c")} - {analyser})]
    found = {"avx2": (numerics, ["specialised", "avx2"])} if x86_64 else {}
    return found | {
        "baseline": (numerics, ["generic" if x86_64 else "specialised", "baseline"]),
        "kernel": ([KERNEL / "kernel.pyx", KERNEL / "parts/access.c", analyser], ["bindings"]),
        "cpu": ([KERNEL / "cpu.pyx"], ["bindings"]),
    }


def family_of(compiler):
    if compiler.compiler_type == "msvc":
        return "msvc"
    macros = subprocess.check_output([*compiler.compiler_so, "-dM", "-E", "-"], input=b"")
    return "clang" if b"__clang__" in macros else "gcc"


def flags_of(module, groups, family):
    flags = [flag for group in ("all", *groups) for flag in FLAGS[family].get(group, ())]
    renamed = f"-DPyInit_numerics=PyInit_{module}"  # one C file is both `baseline` and `avx2`
    return [*flags, renamed, "-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION"]


def with_headers(source, found=()):
    """Return a C file, and those of the kernel's headers that it includes."""
    found = [*found, source.resolve()]
    for name in re.findall(r'#include "(.+?)"', source.read_text("utf-8")):
        header = next((x / name for x in (source.parent, KERNEL) if (x / name).exists()), None)
        if header and header.resolve() not in found:
            found = with_headers(header, found)
    return found


def make(target, sources, settings, recipe):
    """Call the recipe, unless the target was made from the same sources and settings."""
    contents = [repr(settings).encode(), *(source.read_bytes() for source in sources)]
    digest, stamp = hashlib.sha256(b"\0".join(contents)).hexdigest(), Path(f"{target}.sha256")
    if not (target.exists() and stamp.exists() and stamp.read_text() == digest):
        target.parent.mkdir(parents=True, exist_ok=True)
        stamp.unlink(missing_ok=True)
        recipe()
        stamp.write_text(digest)
    return target


def translate(source):
    """Return the C file of a source, which Cython may have to write."""
    if source.suffix == ".c":
        return source
    target = KEPT / f"{source.stem}.c"
    options = ["-3", "-X", DIRECTIVES, source.as_posix(), "-o", target.as_posix()]
    command = [sys.executable, "-m", "cython", *options]
    sources = [source, *sorted(KERNEL.rglob("*.px[di]"))]
    settings = options, Cython.__version__, numpy.__version__
    return make(target, sources, settings, lambda: subprocess.run(command, check=True))


class BuildKernel(build_ext):
    def build_extensions(self):
        self.family = family_of(self.compiler)
        if self.family == "msvc" and not self.compiler.initialized:
            self.compiler.initialize()  # or each thread would
        wanted = modules(targets_x86_64())
        with ThreadPoolExecutor(self.parallel or os.cpu_count()) as pool:
            sources = dict.fromkeys(source for own, _ in wanted.values() for source in own)
            units = {source: pool.submit(translate, source) for source in sources}
            self.objects = {
                name: [pool.submit(self.compile, units[source], name, groups) for source in own]
                for name, (own, groups) in wanted.items()
            }
            try:
                super().build_extensions()
            finally:
                pool.shutdown(cancel_futures=True)

    def compile(self, unit, module, groups):
        source, folder, compiler = unit.result(), str(KEPT / module), self.compiler
        flags = flags_of(module, groups, self.family)
        command = getattr(compiler, "compiler_so", None) or compiler.cc
        settings = command, flags, sys.version, sysconfig.get_platform(), numpy.__version__
        (target,) = compiler.object_filenames([str(source)], output_dir=folder)
        options = {"include_dirs": [str(KERNEL), numpy.get_include()], "extra_postargs": flags}
        if self.force:
            Path(target).unlink(missing_ok=True)
        return make(
            Path(target),
            with_headers(source),
            settings,
            lambda: compiler.compile([str(source)], folder, **options),
        )

    def build_extension(self, extension):
        objects = [str(job.result()) for job in self.objects[extension.name.rpartition(".")[2]]]
        target = Path(self.get_ext_fullpath(extension.name))
        target.unlink(missing_ok=True)
        self.compiler.link_shared_object(
            objects,
            str(target),
            libraries=self.get_libraries(extension),
            library_dirs=extension.library_dirs,
            export_symbols=self.get_export_symbols(extension),
            build_temp=self.build_temp,
        )


if __name__ == "__main__":  # .ci/cross reads the flags from this file
    setup(
        cmdclass={"build_ext": BuildKernel},
        ext_modules=[
            Extension(
                f"pbcobs._kernel.{name}",
                [source.as_posix() for source in sources],
                library_dirs=[str(NUMPY / "lib"), str(NUMPY.parent / "random" / "lib")],
                libraries=["npyrandom", "npymath"],  # NumPy's own Gaussian, to draw without the GIL
            )
            for name, (sources, _) in modules(targets_x86_64()).items()
        ],
    )
