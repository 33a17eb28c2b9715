"""Runs an exported controller in closed loop on an emulated Cortex-M4: QEMU's machine mps2-an386."""

from typing import NamedTuple

import numpy as np
from c_programs import CORTEX_M4, run_tool

_INSTRUCTIONS_PER_TICK = 40  # with -icount shift=0 an instruction takes 1 ns, and SysTick runs at 25 MHz

_MEMORY = """
MEMORY { flash : ORIGIN = 0, LENGTH = 4M  ram : ORIGIN = 0x20000000, LENGTH = 4M }
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) *(.ARM.exidx*) } > flash
    .data : { *(.data*) *(.bss*) } > ram
}
"""

# The plant is simulated in double. Files are read and written through Arm's semihosting.
_MAIN = """
#include <stdint.h>
#include "rig.h"
enum { N = RIG_STATES, M = RIG_CONTROLS, T = RIG_HORIZON, PAINTED = 2048 };
enum { OPEN = 1, WRITE = 5, READ = 6, EXIT = 0x18, FINISHED = 0x20026 };
#define REGISTER(address) (*(volatile uint32_t *)(address))

static int host(int call, const void *arguments) {
    register int r0 __asm__("r0") = call;
    register const void *r1 __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static int with_file(int call, uintptr_t a, uintptr_t b, uintptr_t c) {
    const uintptr_t arguments[3] = {a, b, c};
    return host(call, arguments);
}
#define GET(file, object) (with_file(READ, file, (uintptr_t)&object, sizeof object) == 0)

static rig_state state;
static double x[N], plant[N][N + M + 1], line[3 + M];
static REAL measured[N], u[M];
#if CHANGING
static struct { REAL A[T][N * N], B[T][N * M], c[T][N], x_ref[T + 1][N]; } changes;
#endif

__attribute__((noinline)) static void measure_a_step(void) {
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int k = 1; k <= PAINTED; ++k) top[-k] = 0xdeadbeef;
    const uint32_t before = REGISTER(0xe000e018);
#if CHANGING
    for (int t = 0; t < T; ++t) rig_set_model(&state, t, changes.A[t], changes.B[t], changes.c[t]);
    for (int t = 0; t <= T; ++t) rig_set_x_ref_at(&state, t, changes.x_ref[t]);
#endif
    const int status = rig_step(&state, measured, u);
    const uint32_t ticks = (before - REGISTER(0xe000e018)) & 0xffffff;
    int used = PAINTED;
    while (top[-used] == 0xdeadbeef) --used;
    line[0] = status, line[1] = ticks, line[2] = 4 * used;
}

__attribute__((noinline)) static void run(void) {
    const int in = with_file(OPEN, (uintptr_t)"in", 1, 2), out = with_file(OPEN, (uintptr_t)"out", 5, 3);
    rig_init(&state);
    for (int more = GET(in, x); more && GET(in, plant);) {
#if CHANGING
        more = GET(in, changes);
#endif
        double z[N + M + 1];
        for (int i = 0; i < N; ++i) measured[i] = (REAL)(z[i] = x[i]);
        measure_a_step();
        for (int j = 0; j < M; ++j) z[N + j] = line[3 + j] = u[j];
        z[N + M] = 1;
        for (int i = 0; i < N; ++i) {
            x[i] = 0;
            for (int k = 0; k <= N + M; ++k) x[i] += plant[i][k] * z[k];
        }
        with_file(WRITE, out, (uintptr_t)line, sizeof line);
    }
}

void reset(void) {
    REGISTER(0xe000ed88) = 0xf << 20; /* the floating-point unit */
    REGISTER(0xe000e014) = 0xffffff, REGISTER(0xe000e010) = 5; /* SysTick */
    run();
    host(EXIT, (const void *)FINISHED);
}

static void fault(void) { host(EXIT, 0); }

__attribute__((section(".vectors"), used)) static void (*const vectors[4])(void) = {
    (void (*)(void))0x20400000, reset, fault, fault};
"""


class Run(NamedTuple):
    """Each has an entry for each step."""

    statuses: np.ndarray
    instructions: np.ndarray
    stack: np.ndarray  # in bytes
    controls: np.ndarray


def emulate(folder, dtype, A, B, x, disturbances, changes=(), optimization="-Os"):
    """Of the export "rig" in the folder. ``changes`` has, for each step, the A, B, c and x_ref of the whole horizon."""
    (folder / "board.c").write_text(_MAIN)
    (folder / "board.ld").write_text(_MEMORY)
    with open(folder / "in", "wb") as file:
        file.write(np.asarray(x, float).tobytes())
        for k, disturbance in enumerate(disturbances):
            file.write(np.column_stack([A, B, disturbance]).astype(float).tobytes())
            file.writelines(np.asarray(part, dtype).tobytes() for part in (changes[k] if changes else ()))
    macros = [f"-DREAL={'float' if dtype == 'float32' else 'double'}", f"-DCHANGING={int(bool(changes))}"]
    files = ["-nostartfiles", "-T", "board.ld", "rig.c", "board.c", "-lm", "-o", "board.elf"]
    run_tool(["arm-none-eabi-gcc", *CORTEX_M4, optimization, *macros, *files], cwd=folder)
    machine = ["-M", "mps2-an386", "-display", "none", "-serial", "none", "-monitor", "none", "-icount", "shift=0"]
    network = ["-nic", "user,restrict=on"]  # the board has a port, and QEMU warns if it leads nowhere
    run_tool(["qemu-system-arm", *machine, *network, "-semihosting", "-kernel", "board.elf"], cwd=folder)
    lines = np.fromfile(folder / "out").reshape(len(disturbances), -1)
    return Run(lines[:, 0].astype(int), _INSTRUCTIONS_PER_TICK * lines[:, 1], lines[:, 2], lines[:, 3:])
