"""Builds the compiled core. Everything else is declared in pyproject.toml."""

import os
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildCore(build_ext):
    """Adds flags that suit the compiler, and none that tie the result to this processor."""

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/O2", "/std:c11"]
        else:
            level = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3", "-g0"]
            ext.extra_compile_args = [*level, "-ffp-contract=fast", "-fvisibility=hidden"]
        super().build_extension(ext)


core = Extension(
    "tkgk._core",
    ["tkgk/_core.pyx", "include/kernels.c"],
    include_dirs=["include"],
    depends=sorted(glob("include/*.h")),
)
setup(ext_modules=cythonize([core], build_dir="build"), cmdclass={"build_ext": BuildCore})
