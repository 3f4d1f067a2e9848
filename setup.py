"""Builds the compiled core. Everything else is declared in pyproject.toml."""

import hashlib
import os
import shutil
import sys
import sysconfig
from glob import glob
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KEPT = Path("build/kept")  # the last editable build, named by all that it depends on
# One wheel then serves every later Python. Free-threaded builds and PyPy lack that ABI.
IS_STABLE_ABI = sys.implementation.name == "cpython" and not sysconfig.get_config_var(
    "Py_GIL_DISABLED"
)


class BuildCore(build_ext):
    """Adds flags that suit the compiler, and none that tie the result to this processor."""

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/O2", "/std:c11", *self.take_clang_cl()]
        else:
            level = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3", "-g0"]
            ext.extra_compile_args = [*level, "-ffp-contract=fast", "-fvisibility=hidden"]

        # pip builds in a new folder each time, where setuptools finds nothing to reuse.
        built, kept = Path(self.get_ext_fullpath(ext.name)), KEPT / self.fingerprint(ext)
        if self.editable_mode and kept.exists():
            built.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kept, built)
            return
        ext.sources = cythonize([ext], build_dir="build", force=True)[0].sources
        super().build_extension(ext)
        if self.editable_mode:
            shutil.rmtree(KEPT, ignore_errors=True)
            KEPT.mkdir(parents=True)
            os.replace(shutil.copy(built, KEPT / "draft"), kept)

    def take_clang_cl(self) -> list[str]:
        """In place of cl, which lacks the vector extensions. Returns its own flags.

        TKGK_COMPILER=clang-cl insists on it, and TKGK_COMPILER=cl does without.
        """
        wanted = os.environ.get("TKGK_COMPILER")
        llvm = Path(os.environ.get("PROGRAMFILES", ""), "LLVM", "bin")
        path = shutil.which("clang-cl") or shutil.which("clang-cl", path=llvm)
        if path is None and wanted == "clang-cl":
            raise FileNotFoundError("TKGK_COMPILER is clang-cl, but that is not on the PATH")
        if path is None or wanted == "cl":
            self.warn("without clang-cl, tkgk gets its plain kernels: 3 to 10 times slower")
            return []
        if not self.compiler.initialized:
            self.compiler.initialize()
        self.compiler.cc = path
        self.compiler.compile_options = [o for o in self.compiler.compile_options if o != "/GL"]
        return ["/clang:-O3", "/clang:-ffp-contract=fast"]

    def fingerprint(self, ext: Extension) -> str:
        commands = [getattr(self.compiler, name, None) for name in ("compiler_so", "linker_so")]
        digest = hashlib.sha256(repr([sys.version, Cython.__version__, commands]).encode())
        for path in sorted(["setup.py", *ext.sources, *ext.depends]):
            digest.update(Path(path).read_bytes())
        return digest.hexdigest()


core = Extension(
    "tkgk._core",
    ["tkgk/_core.pyx", "include/kernels.c", "include/platform.c"],
    include_dirs=["include"],
    depends=sorted(glob("include/*.h") + glob("tkgk/_compiled/*.px[id]")),
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_STABLE_ABI else [],
    py_limited_api=IS_STABLE_ABI,
)
setup(
    ext_modules=[core],
    cmdclass={"build_ext": BuildCore},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if IS_STABLE_ABI else {},
)
