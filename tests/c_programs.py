"""Compiles and runs exported C. A test is skipped if its compiler is not installed."""

import ctypes
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wshadow", "-Wdouble-promotion", "-Wvla"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]

# The ways to build for this machine: each compiler with its optimizer's warnings, and the sanitizers.
BUILDS = {"gcc": ["gcc", "-O2"], "clang": ["clang", "-O2"], "sanitizers": ["gcc", "-O0", *SANITIZERS]}


def attempt(command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}  # of tools/sanitize
    return subprocess.run(command, capture_output=True, timeout=300, env=environment, **options)


def run_tool(command, **options):
    """Its output. It must succeed, and warn of nothing."""
    done = attempt(command, **options)
    assert done.returncode == 0 and not done.stderr, done.stderr.decode(errors="replace")
    return done.stdout


def stated(header, words):
    """The bytes that a header states before these words."""
    return int(re.search(rf"(\d+) bytes {words}", header)[1])


def build_program(folder, name, main, build="gcc"):
    """Link the export with the C text ``main``. Returns a function from the doubles that it reads to those it writes.

    The program reads and writes them in binary, on its standard streams.
    """
    (folder / "main.c").write_text(main)
    program = folder / f"{name}_{build}"
    run_tool([*BUILDS[build], *STRICT, f"{name}.c", "main.c", "-lm", "-o", program], cwd=folder)
    return lambda values=(): np.frombuffer(run_tool([program], input=np.asarray(values, float).tobytes()))


class Board:
    """An exported policy or MPC, compiled and loaded. A call gives the status and the control."""

    def __init__(self, folder, controller, controls, dtype, optimization="-O1", **options):
        name = f"rig{len(list(folder.iterdir()))}"  # a library is loaded once for each path
        controller.export_c(folder, name, dtype, **options)
        run_tool(["gcc", optimization, *STRICT, "-shared", "-fPIC", f"{name}.c", "-lm", "-o", f"{name}.so"], cwd=folder)
        self._library, self._name, self._dtype = ctypes.CDLL(str(folder / f"{name}.so")), name, dtype
        self.header = (folder / f"{name}.h").read_text()
        self._state, self._u = np.full(stated(self.header, "for each") // 8 + 1, np.nan), np.zeros(controls, dtype)
        self.call("init")

    def call(self, function, *vectors):
        """An int is passed as it is, and None as a null pointer."""
        arguments = [
            each if each is None or isinstance(each, int) else np.ascontiguousarray(each, self._dtype).ctypes
            for each in vectors
        ]
        return getattr(self._library, f"{self._name}_{function}")(self._state.ctypes, *arguments)

    def __call__(self, x):
        return self.call("step", x, self._u), self._u.astype(float)


def cortex_m4(folder, name):
    """Compile for a Cortex-M4. Returns the bytes of flash, the bytes of mutable globals, and the functions it needs.

    The compiler's own helpers, which do arithmetic in double, are left out of the last.
    """
    run_tool(["arm-none-eabi-gcc", *CORTEX_M4, *STRICT, "-c", f"{name}.c", "-o", "m4.o"], cwd=folder)
    text, data, bss = map(int, run_tool(["arm-none-eabi-size", "m4.o"], cwd=folder).splitlines()[1].split()[:3])
    needed = run_tool(["arm-none-eabi-nm", "--undefined-only", "--format=just-symbols", "m4.o"], cwd=folder)
    return text, data + bss, {symbol for symbol in needed.decode().split() if not symbol.startswith("__aeabi_")}
