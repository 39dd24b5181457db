"""Builds the Cython kernel; everything else is in pyproject.toml."""

import copy
import multiprocessing
import os
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNEL = Path("pbcobs/_kernel")
UNITS = sorted(path.as_posix() for path in KERNEL.glob("*/*.c"))
NUMPY = Path(numpy.get_include()).parent

# The kernel is specialised for small sizes by inlining functions that take the size as an
# argument, so `cdef inline` must be an order and not a hint. No flag here changes NaN handling.
FLAGS = {
    "msvc": {
        "all": ["/O2", "/std:c11", "/utf-8", "/DCYTHON_INLINE=__forceinline"],
        "avx2": ["/arch:AVX2"],
    },
    "unix": {
        "all": [
            "-O3",  # -O2 compiles a tenth sooner, and halves the speed of a sweep
            "-g0",
            "-fvisibility=hidden",
            "-DCYTHON_INLINE=inline __attribute__((always_inline))",
            "-fno-wrapv",
            "-fno-gcse-after-reload",  # which takes a tenth of the build, and gains nothing
            "-fno-tree-vectorize",  # the kernel says where vectors pay
            "--param=max-completely-peeled-insns=2000",  # unroll the triangular loops too
            "--param=max-completely-peel-times=10",
        ],
        "baseline": ["-ffp-contract=off"],  # or on ARM the compiler picks which products it fuses
        "avx2": ["-mavx2", "-mfma"],
    },
}


class BuildKernel(build_ext):
    def build_extensions(self):
        flags = FLAGS["msvc" if self.compiler.compiler_type == "msvc" else "unix"]
        for extension in self.extensions:
            build = extension.name.rpartition(".")[2]
            extension.extra_compile_args = flags["all"] + flags.get(build, [])
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def build_extension(self, extension):
        own = copy.copy(self)  # the builds share C files, so each needs a folder for its objects
        own.build_temp = os.path.join(self.build_temp, extension.name)
        build_ext.build_extension(own, extension)


def targets_x86_64():
    platform = sysconfig.get_platform() + " " + os.environ.get("ARCHFLAGS", "")
    return ("x86_64" in platform or "amd64" in platform) and "arm64" not in platform


extensions = [
    Extension(
        f"pbcobs._kernel.{build}",
        [(KERNEL / f"{build}.pyx").as_posix(), *(UNITS if build != "cpu" else ())],
        include_dirs=[str(KERNEL), numpy.get_include()],
        library_dirs=[str(NUMPY / "lib"), str(NUMPY.parent / "random" / "lib")],
        libraries=["npyrandom", "npymath"],  # NumPy's own Gaussian, to draw without the GIL
        depends=sorted(path.as_posix() for path in KERNEL.rglob("*.h")),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    )
    for build in ["cpu", "baseline"] + ["avx2"] * targets_x86_64()
]

setup(
    cmdclass={"build_ext": BuildKernel},
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        nthreads=2 if multiprocessing.get_start_method() == "fork" else 0,  # others rerun this file
        compiler_directives={
            "language_level": 3,
            "binding": False,
            "cdivision": True,
            "boundscheck": "PBCOBS_BOUNDSCHECK" in os.environ,
            "wraparound": False,
        },
    ),
)
