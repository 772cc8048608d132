"""A numba type for `LANES` numbers side by side, on which arithmetic acts lane by lane.

A kernel is written like the formula for one walker and runs on a pack of them. LLVM cuts a pack
into whatever registers the CPU has, so the results do not depend on their width.

Where a whole pack would not fit in the registers, a kernel can take it a `PART` at a time. The same
arithmetic acts on parts, and gives each lane the same bits.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dmc.simd.cache import cpu_features

Pack: TypeAlias = Any

LANES = 16  # fixed for good: it decides which walker gets which random number
PART = LANES if "+avx512f" in cpu_features().split(",") else LANES // 4

_LANE_TYPES = {
    types.float64: ir.DoubleType(),
    types.uint64: ir.IntType(64),
    types.boolean: ir.IntType(1),
}


class PackType(types.Type):
    def __init__(self, lane: types.Type, width: int = LANES) -> None:
        self.lane, self.width = lane, width
        super().__init__(name=f"pack({lane}, {width})")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(_LANE_TYPES[self.lane], self.width)

    def of(self, lane: types.Type) -> "PackType":
        return PackType(lane, self.width)


REALS, WORDS, MASK = PackType(types.float64), PackType(types.uint64), PackType(types.boolean)


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: PackType) -> None:
        super().__init__(manager, pack, pack.vector)


def as_pack(context: Any, builder: Any, value: Any, kind: types.Type, pack: PackType) -> Any:
    """Leave a pack as it is, and copy a number to every lane."""
    if kind == pack:
        return value
    first = ir.IntType(32)(0)
    vector = pack.vector(ir.Undefined)
    vector = builder.insert_element(vector, context.cast(builder, value, kind, pack.lane), first)
    return builder.shuffle_vector(vector, vector, ir.VectorType(first.type, pack.width)(None))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(values[0].type, [value.type for value in values])
        function = f"llvm.{name}.v{values[0].type.count}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, function), values
        )

    return emit


def _define(
    function: Any, arity: int, emitters: dict[PackType, Any], result: PackType | None = None
) -> None:
    """Teach numba `function` of packs, any but one of which may be a plain number."""

    def common(kinds: tuple[Any, ...]) -> PackType | None:
        others = {kind for kind in kinds if not isinstance(kind, types.Number) and kind is not None}
        pack = others.pop() if len(others) == 1 else None
        return pack if isinstance(pack, PackType) and PackType(pack.lane) in emitters else None

    @type_callable(function)
    def infer(context: Any) -> Any:
        def typer(a: Any, b: Any = None) -> PackType | None:
            pack = common((a, b))
            return pack and pack.of((result or pack).lane)

        return (lambda a: typer(a)) if arity == 1 else (lambda a, b: typer(a, b))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pack = common(signature.args)
        assert pack is not None
        pairs = zip(values, signature.args, strict=True)
        operands = (as_pack(context, builder, *pair, pack) for pair in pairs)
        return emitters[PackType(pack.lane)](builder, *operands)

    binary = [(PackType, PackType), (PackType, types.Number), (types.Number, PackType)]
    for kinds in binary if arity == 2 else [(PackType,)]:
        lower_builtin(function, *kinds)(lower)


_B = ir.IRBuilder
for _name, _emitters in {
    "add": {REALS: _B.fadd, WORDS: _B.add},
    "sub": {REALS: _B.fsub, WORDS: _B.sub},
    "mul": {REALS: _B.fmul},
    "truediv": {REALS: _B.fdiv},
    "and": {WORDS: _B.and_, MASK: _B.and_},
    "or": {WORDS: _B.or_, MASK: _B.or_},
    "xor": {WORDS: _B.xor},
    "lshift": {WORDS: _B.shl},
    "rshift": {WORDS: _B.lshr},
}.items():
    _define(getattr(operator, f"__{_name}__"), 2, _emitters)
    _define(getattr(operator, f"__i{_name}__"), 2, _emitters)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(
        getattr(operator, _name),
        2,
        {REALS: lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b)},
        result=MASK,
    )
_define(
    operator.ne, 2, {REALS: lambda builder, a, b: builder.fcmp_unordered("!=", a, b)}, result=MASK
)
_define(operator.neg, 1, {REALS: _B.fneg})
_define(abs, 1, {REALS: _llvm("fabs")})


def _reals(*kinds: Any) -> PackType:
    """As wide as the packs among `kinds`, or else whole."""
    return next((kind.of(types.float64) for kind in kinds if isinstance(kind, PackType)), REALS)


def _on_reals(emit: Callable[..., Any]) -> Callable[..., Any]:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, reals = zip(values, signature.args, strict=True), _reals(*signature.args)
        return emit(builder, *(as_pack(context, builder, *pair, reals) for pair in pairs))

    return codegen


@intrinsic
def broadcast(typing: Any, x: Any) -> Any:
    return _reals(x)(x), _on_reals(lambda builder, value: value)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _reals(x)(x), _on_reals(_llvm("sqrt"))


@intrinsic
def floor(typing: Any, x: Any) -> Any:
    return _reals(x)(x), _on_reals(_llvm("floor"))


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""
    return _reals(a, b, c)(a, b, c), _on_reals(_llvm("fma"))


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    reals = _reals(mask)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (a, b), strict=True)
        return builder.select(values[0], *(as_pack(context, builder, *p, reals) for p in pairs))

    return reals(reals.of(types.boolean), a, b), codegen


def _choosing(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        flags = ("nnan", "nsz")  # which leave one instruction
        return builder.select(builder.fcmp_ordered(sign, a, b, flags=flags), a, b, flags=flags)

    return _on_reals(emit)


@intrinsic
def lesser(typing: Any, a: Any, b: Any) -> Any:
    """Of two positive numbers, neither of which may be NaN."""
    return _reals(a, b)(a, b), _choosing("<")


@intrinsic
def greater(typing: Any, a: Any, b: Any) -> Any:
    """Like `lesser`."""
    return _reals(a, b)(a, b), _choosing(">")


@intrinsic
def to_bits(typing: Any, x: Any) -> Any:
    words = _reals(x).of(types.uint64)
    return words(x), _on_reals(lambda builder, value: builder.bitcast(value, words.vector))


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    reals = _reals(bits)
    signature = reals(reals.of(types.uint64))
    return signature, lambda _, builder, __, values: builder.bitcast(values[0], reals.vector)


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, …, LANES − 1."""
    return REALS(), lambda *_: REALS.vector([float(number) for number in range(LANES)])


@intrinsic
def lane(typing: Any, pack: Any, number: Any) -> Any:
    return pack.lane(pack, number), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(MASK), codegen
