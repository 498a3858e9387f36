"""Compile an exported estimator with a small `main`, and run samples through it."""

import shutil
import subprocess
from typing import NamedTuple

import numpy as np

COMPILER, CXX = shutil.which("cc") or shutil.which("gcc"), shutil.which("c++") or shutil.which("g++")
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
MAIN = r"""
#include <stdio.h>
#include <string.h>
#include "mhe.h"

#ifdef MHE_OUTPUT_COUNT
#define FORMULAS MHE_OUTPUT_COUNT
#else
#define FORMULAS 0
#endif

static mhe_state state, before;

int main(int count, char **words)
{
    mhe_real start[MHE_POINTS], sample[MHE_MEASUREMENTS + MHE_INPUTS];
    mhe_real row[2 + 2 * MHE_OUTPUTS + 2 * MHE_UNKNOWNS + 2 * FORMULAS] = {0};
    mhe_real *estimate = row + 2;
    (void)words;
    if (count > 1 && fread(start, sizeof start, 1, stdin) != 1)
        return 1;
    mhe_init(&state, count > 1 ? start : NULL);
    fprintf(stderr, "%lu", (unsigned long)sizeof state);
    while (fread(sample, sizeof sample, 1, stdin) == 1) {
        memcpy(&before, &state, sizeof state);
        row[0] = (mhe_real)mhe_step(&state, sample, sample + MHE_MEASUREMENTS, estimate);
        row[1] = memcmp(&before, &state, sizeof state) != 0;
#ifdef BANDS
        mhe_std(&state, estimate + MHE_OUTPUTS);
        mhe_unknown(&state, estimate + 2 * MHE_OUTPUTS, estimate + 2 * MHE_OUTPUTS + MHE_UNKNOWNS);
#endif
#if FORMULAS
        mhe_real *formulas = estimate + 2 * MHE_OUTPUTS + 2 * MHE_UNKNOWNS;
        mhe_read_outputs(&state, formulas, NULL);
        mhe_read_outputs(&state, formulas, formulas + FORMULAS);
#endif
        fwrite(row, sizeof row, 1, stdout);
    }
    return 0;
}
"""


class Rows(NamedTuple):
    status: np.ndarray
    changed: np.ndarray
    values: np.ndarray
    std: np.ndarray
    unknown: np.ndarray
    unknown_std: np.ndarray
    outputs: np.ndarray
    outputs_std: np.ndarray
    state_bytes: int


def compile_c(folder, *arguments, compiler=COMPILER):
    dialect = ["-std=c99"] if compiler == COMPILER else ["-x", "c++"]
    done = subprocess.run([compiler, *dialect, *STRICT, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:3000]


class Program:
    """Of mhe.c in `folder`."""

    def __init__(self, folder, flags=("-O2",)):
        header = (folder / "mhe.h").read_text(encoding="utf-8")
        self.path, self.dtype = folder / "main", np.float32 if "typedef float" in header else np.float64
        self.outputs = int(header.split("#define MHE_OUTPUTS ")[1].split()[0])
        self.unknowns = int(header.split("#define MHE_UNKNOWNS ")[1].split()[0])
        (folder / "main.c").write_text(MAIN)
        compile_c(folder, *flags, *["-DBANDS"] * ("mhe_std" in header), "main.c", "mhe.c", "-lm", "-o", "main")

    def run(self, start, Y, U):
        samples = np.column_stack([Y, U])
        numbers = np.append([] if start is None else start, samples).astype(self.dtype)
        words = [self.path, *["start"] * (start is not None)]
        done = subprocess.run(
            words, input=numbers.tobytes(), capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
        )
        assert done.returncode == 0, done.stderr.decode()[:3000]
        rows = np.frombuffer(done.stdout, self.dtype).reshape(len(samples), -1).astype(float)
        *parts, formulas = np.hsplit(rows[:, 2:], np.cumsum([self.outputs] * 2 + [self.unknowns] * 2))
        return Rows(rows[:, 0], rows[:, 1], *parts, *np.hsplit(formulas, 2), int(done.stderr))
