"""A derived `Program` as machine code: the `Evaluator` of a formula model."""

import functools
import math
import threading
from typing import Any

import numba
import sympy

from dmc.formulas.derivation import Expression, Program, derive
from dmc.formulas.system import System
from dmc.simd import elementary, packs
from dmc.simd.jit import OPTIONS
from dmc.simd.memory import CALLBACK, load, store
from dmc.walkers import BLOCK, ENERGY, POSITION, guide_rows, row_count

_FUNCTIONS = {
    name: getattr(elementary, name)
    for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "power")
} | {"Abs": abs, "sqrt": packs.sqrt}
_LARGEST_PRODUCT = 64  # whole powers up to this are multiplied out

_compiling = threading.Lock()


def evaluator_address(system: System) -> int:
    """Compiled once in a process. The code is kept for good, since kernels hold its address."""
    with _compiling:
        return _compile(system).address


@functools.cache
def _compile(system: System) -> Any:
    namespace = _FUNCTIONS | {"load": load, "store": store, "broadcast": packs.broadcast}
    namespace |= {"carray": numba.carray, "inf": math.inf, "nan": math.nan}
    # The source holds only numbers, the names above and numbered symbols.
    exec(source(derive(system)), namespace)
    return numba.cfunc(CALLBACK, **OPTIONS)(namespace["evaluate"])


def source(program: Program) -> str:
    dimension = len(program.coordinates)
    log_psi, sign, drift = guide_rows(dimension)
    outputs = {ENERGY: program.local_energy, log_psi: program.log_psi, sign: program.sign}
    outputs |= dict(enumerate(program.drift, drift))

    needed = set().union(*(value.free_symbols for value in outputs.values()))
    steps = []
    for symbol, value in reversed(program.steps):
        if symbol in needed:
            needed |= value.free_symbols
            steps.append(f"{symbol} = {_code(value)}")
    body = [
        *(f"{p} = broadcast(parameters[{k}])" for k, p in enumerate(program.parameters)),
        *(
            f"{x} = load(block, {row * BLOCK} + i)"
            for row, x in enumerate(program.coordinates, POSITION)
        ),
        *reversed(steps),
        *(f"store(block, {row * BLOCK} + i, {_code(value)})" for row, value in outputs.items()),
    ]
    return "\n".join(
        [
            "def evaluate(pointer, parameters):",
            f"    block = carray(pointer, {row_count(dimension, guided=True) * BLOCK})",
            f"    for i in range(0, {BLOCK}, {packs.LANES}):",
            *(f"        {line}" for line in body),
        ]
    )


def _code(expression: Expression) -> str:
    if expression.is_number:
        return f"({float(expression)!r})" if expression.is_extended_real else "nan"
    if expression.is_Symbol:
        return expression.name
    if expression.is_Add or expression.is_Mul:
        return _balanced(" + " if expression.is_Add else " * ", list(map(_code, expression.args)))
    if expression.is_Pow:
        return _power_code(*expression.args)
    name = expression.func.__name__
    if name not in _FUNCTIONS:
        raise ValueError(f"model: cannot compile the function {name}")
    return f"{name}({_code(expression.args[0])})"


def _balanced(operator: str, operands: list[str]) -> str:
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return (
        f"({_balanced(operator, operands[:half])}{operator}{_balanced(operator, operands[half:])})"
    )


def _power_code(base: Expression, exponent: Expression) -> str:
    """Repeats cost nothing, as LLVM computes each root and reciprocal once."""
    code = _code(base)
    if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= _LARGEST_PRODUCT):
        return f"power(broadcast({code}), broadcast({_code(exponent)}))"
    if exponent.q == 2:
        code = f"sqrt({code})"
    if exponent < sympy.S.Zero:
        code = f"(1.0 / {code})"
    return _balanced(" * ", [code] * abs(exponent.p))
