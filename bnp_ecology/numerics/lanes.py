"""Writes machine code in which every number is a vector of eight, through LLVM.

The Python that uses these classes runs once, and what it does to ``Lanes`` becomes the code. That compiles in
a fraction of a second, where Numba takes several, and a whole recursion stays in registers.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.datamodel import default_manager

from bnp_ecology.numerics.simd import ATANH_SERIES, BITS_OF_ROOT_HALF, EXP_SERIES

LANES = 8
_WHOLE, _NUMBER = ir.IntType(64), ir.DoubleType()
_VECTOR, _BITS = ir.VectorType(_NUMBER, LANES), ir.VectorType(_WHOLE, LANES)
_FLAGS = ("contract", "nsz")
# Added to a small whole number, this leaves it in the lowest bits of the sum.
_ROUNDER = 1.5 * 2**52
# An engine owns its machine code. A running kernel holds only the address, so none is ever freed.
_ENGINES: list[Any] = []


def _bits(number: int) -> ir.Constant:
    return ir.Constant(_BITS, [number] * LANES)


class Whole:
    """An integer, for counting and addressing."""

    def __init__(self, code: "Code", value: Any) -> None:
        self.code, self.value = code, value if isinstance(value, ir.Value) else ir.Constant(_WHOLE, value)

    def _with(self, instruction: str, other: Any) -> "Whole":
        return Whole(self.code, getattr(self.code.builder, instruction)(self.value, self.code.whole(other)))

    def __add__(self, other: Any) -> "Whole":
        return self._with("add", other)

    def __sub__(self, other: Any) -> "Whole":
        return self._with("sub", other)

    def __mul__(self, other: Any) -> "Whole":
        return self._with("mul", other)

    __radd__, __rmul__ = __add__, __mul__

    def over(self, divisor: int) -> "Whole":
        return self._with("udiv", divisor)


class Lanes:
    """Eight floats."""

    def __init__(self, code: "Code", value: Any) -> None:
        self.code, self.value = code, value

    def _with(self, instruction: str, left: Any, right: Any) -> "Lanes":
        operands = (self.code.vector(left), self.code.vector(right))
        return Lanes(self.code, getattr(self.code.builder, instruction)(*operands, flags=_FLAGS))

    def __add__(self, other: Any) -> "Lanes":
        return self._with("fadd", self, other)

    def __sub__(self, other: Any) -> "Lanes":
        return self._with("fsub", self, other)

    def __rsub__(self, other: Any) -> "Lanes":
        return self._with("fsub", other, self)

    def __mul__(self, other: Any) -> "Lanes":
        return self._with("fmul", self, other)

    def __truediv__(self, other: Any) -> "Lanes":
        return self._with("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> "Lanes":
        return self._with("fdiv", other, self)

    def __pow__(self, power: Any) -> "Lanes":
        return self.code.exp(self.code.log(self) * power)

    __radd__, __rmul__ = __add__, __mul__


class Variable:
    """Lanes that change in a loop."""

    def __init__(self, code: "Code", initial: Any) -> None:
        self.code, self.place = code, cgutils.alloca_once(code.builder, _VECTOR)
        self.set(initial)

    def get(self) -> Lanes:
        return Lanes(self.code, self.code.builder.load(self.place))

    def set(self, value: Any) -> None:
        self.code.builder.store(self.code.vector(value), self.place)


class Buffer:
    """A contiguous array, taken as flat. Indexing floats gives the eight from that position on."""

    def __init__(self, code: "Code", kind: Any, array: Any) -> None:
        model = default_manager.lookup(kind)
        self.code, self.of_floats = code, kind.dtype == numba.float64
        self.data, self.size = (model.get(code.builder, array, field) for field in ("data", "nitems"))

    def _address(self, position: Any, width: int) -> Any:
        builder, start = self.code.builder, self.code.whole(position)
        if numba.config.BOUNDSCHECK:
            last = builder.add(start, _WHOLE(width - 1))
            outside = [builder.icmp_unsigned(">=", end, self.size) for end in (start, last)]
            with builder.if_then(builder.or_(*outside), likely=False):
                builder.call(self.code.intrinsic("llvm.trap", ir.VoidType()), [])
        address = builder.gep(self.data, [start])
        return builder.bitcast(address, _VECTOR.as_pointer()) if width > 1 else address

    def __getitem__(self, position: Any) -> Any:
        if self.of_floats:
            return Lanes(self.code, self.code.builder.load(self._address(position, LANES), align=8))
        whole = self.code.builder.load(self._address(position, 1))
        return Whole(self.code, self.code.builder.zext(whole, _WHOLE))  # narrower ones are unsigned

    def __setitem__(self, position: Any, value: Any) -> None:
        self.code.builder.store(self.code.vector(value), self._address(position, LANES), align=8)

    def length(self) -> Whole:
        return Whole(self.code, self.size)

    def one(self, position: Any) -> Lanes:
        """A single float, in every lane."""
        return self.code.spread(self.code.builder.load(self._address(position, 1)))


class Code:
    """One function, with arguments of Numba's types. It is also a namespace for ``expressions.evaluate``."""

    def __init__(self, *kinds: Any) -> None:
        self.module = ir.Module()
        signature = ir.FunctionType(
            ir.VoidType(), [default_manager.lookup(k).get_value_type() for k in kinds]
        )
        function = ir.Function(self.module, signature, "kernel")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arguments: list[Any] = [
            Buffer(self, kind, value)
            if isinstance(kind, numba.types.Array)
            else (self.spread(value) if kind == numba.float64 else Whole(self, value))
            for kind, value in zip(kinds, function.args, strict=True)
        ]

    def whole(self, value: Any) -> Any:
        return value.value if isinstance(value, Whole) else _WHOLE(int(value))

    def vector(self, value: Any) -> Any:
        return value.value if isinstance(value, Lanes) else ir.Constant(_VECTOR, [float(value)] * LANES)

    def spread(self, number: Any) -> Lanes:
        first = self.builder.insert_element(self.vector(0), number, _WHOLE(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        return Lanes(self, self.builder.shuffle_vector(first, first, everywhere))

    def intrinsic(self, name: str, result: Any, *arguments: Any) -> Any:
        return cgutils.get_or_insert_function(self.module, ir.FunctionType(result, arguments), name)

    @contextmanager
    def loop(self, count: Any) -> Iterator[Whole]:
        with cgutils.for_range(self.builder, self.whole(count)) as turn:
            yield Whole(self, turn.index)

    def when(self, whole: Whole, number: int) -> Any:
        """What is written in this context runs only if the two are equal."""
        return self.builder.if_then(self.builder.icmp_signed("==", whole.value, _WHOLE(number)))

    def equal(self, one: Any, other: Any) -> Any:
        return self.builder.fcmp_ordered("==", self.vector(one), self.vector(other))

    def _above(self, one: Any, other: Any) -> Any:
        return self.builder.fcmp_ordered(">", self.vector(one), self.vector(other))

    def where(self, test: Any, then: Any, otherwise: Any) -> Lanes:
        return Lanes(self, self.builder.select(test, self.vector(then), self.vector(otherwise)))

    def maximum(self, one: Any, other: Any) -> Lanes:
        return self.where(self._above(one, other), one, other)

    def clip(self, value: Any, limit: float) -> Lanes:
        value = self.maximum(value, -limit)
        return self.where(self._above(limit, value), value, limit)

    def rint(self, value: Lanes) -> Lanes:
        return (value + _ROUNDER) - _ROUNDER

    def _two_to(self, whole_numbers: Lanes) -> Lanes:
        exponent = self.builder.bitcast((whole_numbers + (_ROUNDER + 1023)).value, _BITS)
        return Lanes(self, self.builder.bitcast(self.builder.shl(exponent, _bits(52)), _VECTOR))

    def power_of_two(self, whole_numbers: Any) -> Lanes:
        """At most 2 ** 1000, and at least its inverse."""
        return self._two_to(self.clip(whole_numbers, 1000))

    def _as_floats(self, integers: Any) -> Lanes:
        rounder = self.builder.bitcast(self.vector(_ROUNDER), _BITS)
        return Lanes(self, self.builder.bitcast(self.builder.add(integers, rounder), _VECTOR)) - _ROUNDER

    def exponent(self, value: Any) -> Lanes:
        """The power of two in a number that is not negative. It is -1000 for 0."""
        field = self.builder.lshr(self.builder.bitcast(self.vector(value), _BITS), _bits(52))
        return self.clip(self._as_floats(self.builder.and_(field, _bits(2047))) - 1023, 1000)

    def exp(self, value: Any) -> Lanes:
        """As ``simd.vexp``."""
        value = self.clip(value, 700)
        twos = self.rint(value * (1 / math.log(2)))
        return _polynomial(EXP_SERIES, value - twos * math.log(2)) * self._two_to(twos)

    def log(self, value: Any, floor: float = -700.0) -> Lanes:
        """As ``simd.vlog``. It is ``floor`` where the value has underflowed or is not a number."""
        bits = self.builder.bitcast(self.vector(value), _BITS)
        twos = self.builder.ashr(self.builder.sub(bits, _bits(BITS_OF_ROOT_HALF)), _bits(52))
        mantissa = Lanes(
            self, self.builder.bitcast(self.builder.sub(bits, self.builder.shl(twos, _bits(52))), _VECTOR)
        )
        z = (mantissa - 1) / (mantissa + 1)
        found = z * _polynomial(ATANH_SERIES, z * z) + self._as_floats(twos) * math.log(2)
        return self.where(self._above(value, 1e-300), found, floor)

    def compiled(self) -> "Compiled":
        self.builder.ret_void()
        return Compiled(str(self.module))


def _polynomial(coefficients: Any, x: Lanes) -> Lanes:
    """Estrin's scheme: its halves do not wait for each other, as Horner's steps do."""
    while len(coefficients) > 1:
        pairs = [coefficients[i : i + 2] for i in range(0, len(coefficients), 2)]
        coefficients, x = [pair[0] + pair[1] * x if len(pair) > 1 else pair[0] for pair in pairs], x * x
    return coefficients[0]


class Compiled:
    """Machine code for this processor. ``compiled.call`` reaches it by its ``address``."""

    def __init__(self, assembly: str) -> None:
        # Numba's own choice of processor, and its lock, since LLVM's context is not safe in threads.
        with numba.core.compiler_lock.global_compiler_lock:
            triple, processor, features = (
                numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
            )
            machine = binding.Target.from_triple(triple).create_target_machine(
                processor, features, opt=2, jit=True
            )
            module = binding.parse_assembly(assembly)
            module.triple, module.data_layout = triple, str(machine.target_data)
            tuning = binding.create_pipeline_tuning_options(speed_level=1)
            tuning.loop_unrolling = False
            passes = binding.create_pass_builder(machine, tuning)
            passes.getModulePassManager().run(module, passes)
            _ENGINES.append(engine := binding.create_mcjit_compiler(module, machine))
            engine.finalize_object()
            self.address: int = engine.get_function_address("kernel")
