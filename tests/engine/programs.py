"""Small functions drawn at random from all that is traced, and what each back end makes of them.

python tests/engine/programs.py FIRST LAST   (runs the programs with these seeds; 1 if any is wrong)
"""

import collections
import math
import random
import re
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import special, stats

import mlmc_core as mlmc
from mlmc_core._engine.backends.cuda_device import Device
from mlmc_core._engine.compiler import kernels, llvm
from mlmc_core._engine.compiler.functions import ModelFunction
from mlmc_core._engine.compiler.meaning import Meaning
from mlmc_core._engine.compiler.nodes import DOUBLE, INT, in_order
from mlmc_core._engine.compiler.program import flatten
from mlmc_core._engine.compiler.symbols import Symbol

DIM, WIDTH, SCENARIOS, SAMPLES = 10, 3, 3, 16
PARAMS = {
    "w": [0.1, -0.7, 1.3],
    "k": [2, 0, 1],
    "on": [True, False, True],
    "bytes": np.array([200, 3, 130], np.uint8),
    "m": [[1.0, 0.5, 0.0], [0.25, -2.0, 3.0], [0.125, 4.0, -1.0]],
    "knots": [-1.0, 0.3, 0.5],
    "rate": 0.1,
    "n": 2,
}

#: Each capital stands for an expression: a Float, one that takes few values (Q), an Integer, a
#: Byte or other narrow integer, a Truth value, a place (J), or three floats (V), integers (W) or
#: truth values (U). The first line of each has no capitals, and ends the recursion.
GRAMMAR = {
    "F": """
        z[0]; z[1]; z[-1]; y[0]; y[1]; y[2]; a; b; a; b; v[0]; v[-1]; p.w[1]; 0.3
        Q; Q; (F + F); (F - F); (F * F); (F * F + F); (F / (1 + F ** 2)); (-F); (+F); abs(F)
        (F + I); (I * F); (T * F); (F + B); (F // 0.3); (F % 0.7); (F % -0.5); (F // -2)
        np.exp(np.tanh(F)); np.log(1 + abs(F)); np.sqrt(abs(F)); np.log1p(F ** 2); np.sin(F)
        np.expm1(np.cos(F)); np.arctan(F); np.arctan2(F, 0.3); np.hypot(F, F); np.cbrt(F)
        abs(F) ** 0.7; np.tanh(F) ** 3; 2 ** np.tanh(F); np.square(F); np.logaddexp(F, F)
        np.maximum(F, F); np.minimum(F, I); np.fmax(np.sqrt(F), 0.5); np.clip(F, -1, 0.5)
        np.clip(F, None, F); np.where(T, F, F); np.where(T, F, I); np.where(F, 1, F)
        np.nan_to_num(np.log(F), neginf=-9); np.nan_to_num(np.sqrt(F), nan=2.0); np.fmod(F, 0.4)
        special.ndtr(F); special.erf(F); special.erfc(F); special.expit(F); stats.norm.cdf(F, 1, 2)
        special.ndtri(0.5 + 0.4 * np.sin(F)); shock(F); math.exp(np.sin(F)); math.sqrt(abs(F))
        math.log(2 + abs(F), 3); math.erf(F); max(F, F); min(F, 0.5); max(F, 0, F); (F if T else F)
        np.interp(F, p.knots, p.w); np.interp(F, [0, 1, 2], V); y[J]; z[J]; V[J]; V[1]; V.sum()
        np.sum(V); np.mean(V); V.max(); np.min(V); np.prod(V); np.ptp(V); V.std(); sum(V); np.var(V)
        (p.w @ V); np.dot(V, V); V.dot(p.m[J]); np.average(V, weights=[1, 2, 3]); np.sum([F, T, I])
        np.mean([F, F]); np.max([F, F]); sum([F, T]); np.polyval(p.w, F); np.outer(V, V)[1, 2]
        np.stack([V, V]).sum(axis=0)[0]; np.einsum('i,i', V, V); z.mean(); np.trapezoid(V)
        np.array(F); np.zeros_like(F); np.full_like(F, 0.5); np.copy(F)
    """,
    "Q": """
        0.1; 0.5; 0.3; 1.0; p.rate; q; q; (0.1 * (z < 0).sum()); np.floor(z[2]); np.rint(y[1])
        (0.1 * I); (I / 10); (0.1 * I - 0.5); (Q + Q); (Q - Q); (Q * Q); (Q * Q - Q); (Q * T)
        (Q // 0.1); (Q % 0.1); (I // 0.5); np.floor(F); np.ceil(Q); np.trunc(Q); np.rint(Q)
        np.round(F, 1); np.round(Q); np.sign(Q); np.heaviside(Q, 0.5); np.where(T, Q, Q); Q ** 2
        np.floor(np.log10(10.0 ** (I % 5))); np.log2(2.0 ** (I % 9)); np.exp2(I % 4)
        np.tanh(0.0 * I); np.sqrt(abs(Q)); np.maximum(Q, Q); max(Q, Q); p.w[J]; p.m[J, J]; p.m[J][1]
        c[J]; c[J]; p.m[:, J][0]; claims(F); np.sum(0.1 * (z < F)); np.mean(0.3 * (z > 0))
        np.mean(U); U.mean(); np.mean([T, T, T]); W.mean(); np.cumsum(0.1 * W)[-1]; sum(0.1 * W)
        (0.1 * B); (B / 2); I.astype(np.float32); T.astype(float); math.pow(I % 3, 2); math.sqrt(T)
        np.exp(0.0 * T)
    """,
    "I": """
        1; 3; -2; p.n; p.k[0]; i; i; (z > 0).sum(); (3 * z[3]).astype(int); math.floor(y[0])
        (I + I); (I - I); (I * I); (I + T); (T * 2); (-I); (~I); abs(I); (I // 3); (I % 3); (I % -4)
        (I // I); (I % I); (I & 6); (I | I); (I ^ I); (I << J + 3); (I >> 1); (1 << I); (I >> I)
        (I % 5) ** 2; 2 ** (I % 6); (I % 4) ** (I % 3); np.sign(I); np.maximum(I, I); max(I, T)
        np.clip(I, 0, None); np.where(T, I, I); np.where(T, T, 2); F.astype(int); Q.astype(np.int64)
        math.floor(Q); math.ceil(F); math.trunc(F); np.floor(I); np.fmod(I, 3); p.k[J]; W[J]
        W.sum(); np.sum(U); U.sum(); sum(U); np.sum([T, T, T]); np.sum([x < F for x in z[:4]])
        sum([T, T]); np.cumsum([T, T])[1]; np.count_nonzero(V); np.prod(U); np.dot(U, p.k); (W @ W)
        B.astype(int); np.searchsorted(p.knots, Q); np.searchsorted(p.knots, F, 'right')
        (I if T else I); (B + I); (T + T); (T - T); (T * T + T); (~T); (-T); count([T, T])
        desk.count([T, T]); np.argmax(V[:2]); ((I * 1103515245 + 12345) * 1103515245 % 1009)
        np.array([T, T]).sum(); np.sum([B, B])
    """,
    "B": """
        p.bytes[0]; np.uint8(150); (150 + 9 * np.tanh(z[4])).astype(np.uint8)
        I.astype(np.uint8); I.astype(np.int8); I.astype(np.int32); T.astype(np.uint8); p.bytes[J]
        (B + B); (B * B); (B - 100); (B + T); (~B); (-B); (B >> 2); (B // 7); (B % 7); abs(B)
        np.where(T, B, B); np.maximum(B, 5); (100 * np.tanh(F)).astype(np.int16)
    """,
    "T": """
        (z[5] < 0); (y[0] > z[6]); (y[2] >= 0.3); t; t; True; p.on[1]; (math.exp(z[7]) > 1)
        (F < F); (F >= 0.2); (Q > Q); (Q >= Q); (Q == Q); (Q <= 0.5); (Q > 0); (Q != 0.3); (I < I)
        (I == 1); (B > 127); (B < I); (B >= -1); (T & T); (T | T); (T ^ T); (T == T); (T < T)
        (T * T); (0.1 * y[2] + Q > 0.33); (10 * y[2] - I > 0); (math.erf(F) > 0)
        (max(F, 0.0) > 0.5); (not T); (T and T); (T or T); np.logical_and(F, T); np.logical_or(I, T)
        np.logical_not(Q); np.invert(T); np.add(T, T); np.maximum(T, T); max(T, T)
        np.isnan(np.sqrt(F)); U[J]; p.on[J]; np.isfinite(1 / np.floor(F)); np.isinf(1 / np.floor(F))
        U.any(); np.all(U); np.any([T, T]); np.any(W[:1]); U.max(); Q.astype(bool)
        np.where(T, T, T); (U @ U); math.isnan(F)
    """,
    "J": """
        0; -1; (z[8] > 0) * 2; (z[:2] < 0).sum()
        (I % 3); (I % 3 - 3); np.clip(I, -3, 2); np.where(T, 1, -1); p.k[J]; (1 * T)
    """,
    "V": """
        z[:3]; z[3:9:2]; y; v; v; p.w; c
        (V + V); (V * F); (F - V); (V * U); (W / 4); np.tanh(V); np.maximum(V, Q); np.where(U, V, W)
        (p.m @ V); (V @ p.m); np.cumsum(V); V[::-1]; V.copy(); np.array([F, I, T])
        np.array([F, F, F]); np.array([T, T, T], dtype=float); np.asarray(V); np.full(3, F)
        np.zeros(3); np.ones_like(V); np.append(V[:2], I); np.concatenate([W[:1], V[1:]])
        np.hstack([F, V[:2]]); np.roll(V, 1); np.diff(V, prepend=0); np.maximum.accumulate(V)
        V.clip(-1, 1); V.round(1); p.w[W % 3]; p.m[J]; V[p.k]; np.nan_to_num(np.sqrt(V))
        np.add.outer(U, U).mean(axis=1); np.flip(V); shock(V); np.tile(V, 2)[1:4]
        np.repeat(V, 2)[:3]; np.vstack([V, W]).max(axis=0); np.stack([V, V])[1 * T]
    """,
    "W": """
        p.k; w; w; (2 * z[:3]).astype(int)
        (W + W); (W * I); (W % 3); (W + U); (1 * U); V.astype(int); np.cumsum(U)
        np.array([I, T, I]); np.zeros_like(W); np.full_like(W, 2.5); np.where(U, I, 0)
        np.zeros(3, int); (U + p.bytes)
    """,
    "U": """
        p.on; (z[:3] < 0); (z[4:7] > y)
        (V > F); (W == I); (0.1 * W >= Q); (U & U); (U | T); (U + U); (U * U); (~U)
        np.array([T, T, T]); (np.array([T, T, T]) + U); np.zeros_like(U); W.astype(bool)
    """,
    "S": """
        a = b; b = a; old = v
        a = F; b = F; a += F; b *= F; a -= Q; q = Q; q += Q; q = Q; i = I; i += I; i += T; t = T
        t &= T; t += T; v = V; v = 1.0 * V; v += V; v *= F; v[1] = F; v[0] += T; v[:2] = I
        v[1:] -= v[:2]; w = 1 * W; w += U; w[0] = F; w[1:] = T; c *= 2; c[1] = 0.7; c += p.w
        q += c[J]; c += V; a, b = b, F; move(v, V); move(old, F); v = np.zeros(3); old = v[::-1]
        np.add(V, F, out=v); a = np.where(T, F, F); b = a.copy(); path.append(a); path.append(F)
        t = bumped(z[:2]); b = c.sum(); a = np.asarray(a); old = c; b = max(a, 0.5)
    """,
}
RULES = {
    name: [[rule.strip() for rule in line.split(";")] for line in text.strip().splitlines()]
    for name, text in GRAMMAR.items()
}
START = "a, b, q, i, t, path = y[0], z[9], 0.2, 1, z[0] > y[1], [0.0]"
ARRAYS = "v, w, c = z[2:5] * 1.0, (z[5:8] > 0) * 2, p.w.copy(); old = v"
END = "a + 0.7 * b + 1.3 * q + 0.37 * i + 1.9 * t + sum(path) + (v + 0.3 * old + 0.6 * w)[{}]"


def move(x, step):
    x += step


def bumped(step):
    x = np.zeros(2)
    move(x, step)
    return x[0] > 0


class Desk:
    """Its methods are out of the tracer's sight."""

    def count(self, events):
        return np.sum(events)


SCOPE = {"np": np, "math": math, "special": special, "stats": stats, "desk": Desk()}
SCOPE |= {"move": move, "bumped": bumped, "count": np.sum}
SCOPE |= {"shock": mlmc.from_normal(stats.t(9)), "claims": mlmc.from_normal(stats.poisson(2))}


def draw_source(seed):
    """Return the source of an `inner`."""
    choose = random.Random(seed).choice

    def expand(name, depth):
        first, *rest = RULES[name]
        rule = choose(first if depth == 0 else [*first[:3], *(x for line in rest for x in line)])
        text = re.sub(r"\b[A-Z]\b", lambda part: expand(part[0], choose(range(depth))), rule)
        return text if name == "S" or rule in first else f"({text})"

    lines = [START, ARRAYS]
    for _ in range(choose(range(1, 5))):
        match choose(["plain"] * 5 + ["loop", "branch"]):
            case "plain":
                lines.append(expand("S", 4))
            case "loop":
                lines += ["for _ in range(p.n):", *(f"    {expand('S', 3)}" for _ in range(2))]
            case "branch":
                lines += [f"if {expand('T', 2)}:", f"    {expand('S', 3)}"]
                lines += ["else:", f"    {expand('S', 2)}"]
    lines.append(f"return {END.format(choose(range(3)))} + 0.9 * {expand(choose('FQIT'), 3)}")
    # A literal has no methods.
    source = re.sub(
        r"(?<![\w.\]])(-?[\d.]+|True)\.astype", r"np.array(\1)[()].astype", "\n    ".join(lines)
    )
    return f"def inner(y, z, p):\n    {source}\n"


def model_of(source):
    scope = dict(SCOPE)
    exec(source, scope)
    return mlmc.Model(scope["inner"], DIM, outer_dim=WIDTH, params=PARAMS)


def points(seed=0):
    """Return y[k, scenario, 1], whose last entry is in tenths, and z[dim, scenario, sample]."""
    rng = np.random.default_rng(seed)
    y = 1.5 * rng.normal(size=(WIDTH, SCENARIOS, 1))
    y[2] = rng.choice([0.1, 0.3, 0.5, -0.2, 0.7], (SCENARIOS, 1))
    return y, 1.5 * rng.normal(size=(DIM, SCENARIOS, SAMPLES))


def plain_calls(model, params, y, z):
    """Return the values [scenario, sample], with NaN where the function raises."""
    values = np.full(z.shape[1:], np.nan)
    for m, n in np.ndindex(values.shape):
        try:
            values[m, n] = model.inner(y[:, m, 0].copy(), z[:, m, n].copy(), params)
        except (ArithmeticError, ValueError, TypeError, IndexError, AttributeError):
            continue
    return values


def differs(found, expected):
    """Compare where a plain call gives a number that is small enough to show an error."""
    return (np.abs(expected) < 1e9) & ~(np.abs(found - expected) <= 1e-8 * (1 + np.abs(expected)))


def unchecked(model):
    """Return the model's `inner` with the self-check off, or None if it cannot be called."""
    with (
        mock.patch.object(Meaning, "learn", lambda *_: None),
        mock.patch.object(ModelFunction, "_fault", lambda *_: None),
    ):
        inner = ModelFunction(model, "inner", np.zeros((WIDTH, 7)))
        _ = inner.traced
    return inner


def shared(outputs):
    """Keep one of each step that several programs have, as compiling is the dearest part."""
    first, same = {}, {}
    for node in in_order(tuple(outputs)):
        node.args = tuple(same[id(arg)] for arg in node.args)
        value = (
            node.value.tobytes() + node.value.dtype.char.encode()
            if node.op == "table_at"
            else repr(node.value)
        )
        key = node.op, node.kind, tuple(map(id, node.args)), value
        same[id(node)] = first.setdefault(key, node)
    return [same[id(x)] for x in outputs]


def run_together(inners, y, z):
    """Return {back end: [program, scenario, sample]}, from one kernel that reads the normals."""
    sample = kernels.LANE.astype(INT)
    normals = [Symbol("scenario_at", DOUBLE, (sample + (WIDTH + k * SAMPLES),)) for k in range(DIM)]
    program, constants = flatten(shared([inner.trace(normals) for inner in inners]))
    rows = np.hstack([y[:, :, 0].T, z.transpose(1, 0, 2).reshape(SCENARIOS, -1)]).copy()

    loop = llvm.compile_loop.__wrapped__(program, add_up=False)
    on_cpu = np.empty((SCENARIOS, len(inners), SAMPLES))
    for row, out in zip(rows, on_cpu, strict=True):
        loop(0, SAMPLES, np.zeros(len(kernels.Word), int), row, constants, out)

    device, word = Device(), np.uint64(0)
    out = device.cupy.empty((len(inners), SCENARIOS, SAMPLES), np.float64)
    blocks = word, word, device.upload(np.zeros(SCENARIOS, np.uint64)), 0, SAMPLES, 0, 1, 1, 1
    inputs = 1, device.upload(rows), rows.shape[1], device.upload(constants), out
    device.launch(device.kernel("sums", program), SCENARIOS * SAMPLES, *blocks, *inputs)
    return {
        "numpy": np.array([inner(y, z, inner.traced)[0] for inner in inners]),
        "numba": on_cpu.transpose(1, 0, 2),
        "cuda": device.cupy.asnumpy(out),
    }


def examine(sources, seed=0):
    """Return how many programs met each fate, and a description of each wrong one."""
    (y, z), fates, kept, faults = points(seed), collections.Counter(), [], []
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for source in sources:
            inner = unchecked(model := model_of(source))
            expected = plain_calls(model, inner.params, y, z)
            if not (np.abs(expected) < 1e9).any():
                fates["invalid"] += 1
            elif not inner.traced:
                fates["refused"] += 1
            else:
                kept.append((source, inner, expected))
        results = run_together([inner for _, inner, _ in kept], y, z) if kept else {}
        for name, values in results.items():
            for (source, _, expected), found in zip(kept, values, strict=True):
                fates[name] += 1
                if (wrong := differs(found, expected)).any():
                    both = f"{found[wrong][0]} for {expected[wrong][0]}"
                    faults.append(f"{name}, at {wrong.sum()} points: {both}\n{source}")
    return fates, faults


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import cuda_shim

    total, wrong, (first, last) = collections.Counter(), 0, map(int, sys.argv[1:])
    with cuda_shim.installed(), mock.patch.dict("os.environ", MLMC_CACHE_DIR="off"):
        for start in range(first, last, 50):
            seeds = range(start, min(start + 50, last))
            fates, faults = examine(map(draw_source, seeds), start)
            total, wrong = total + fates, wrong + len(faults)
            for fault in faults:
                print(f"From seed {start}, {fault}", flush=True)
            if (start - first) % 500 == 450 or seeds[-1] == last - 1:
                print(f"Up to seed {seeds[-1]}: {dict(total)}, {wrong} wrong", flush=True)
    sys.exit(wrong > 0)
