"""Vector instructions on one entry of several time steps at once.

numba cannot be relied on to vectorise so short a loop, so these are written in LLVM's own terms.
`lanes` is a tuple whose length is the number of steps. Index k stands for that many numbers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _product(subtracts: bool) -> Any:
    def typed(_: Any, lanes: Any, out: Any, i: Any, a: Any, j: Any, b: Any, k: Any) -> Any:
        pointer = ir.VectorType(ir.DoubleType(), len(lanes)).as_pointer()

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            places = []
            for array, index in zip(arguments[1::2], arguments[2::2], strict=True):
                data = context.make_array(out)(context, builder, array).data
                places.append(builder.gep(builder.bitcast(data, pointer), [index]))
            old, left, right = (builder.load(each, align=8) for each in places)
            new = builder.fmul(left, right)
            builder.store(builder.fsub(old, new) if subtracts else new, places[0], align=8)

        return types.none(lanes, out, types.intp, a, types.intp, b, types.intp), generate

    return intrinsic(typed)


set_product = _product(subtracts=False)
"""out[i] = a[j]·b[k]"""
subtract_product = _product(subtracts=True)
"""out[i] −= a[j]·b[k]"""
