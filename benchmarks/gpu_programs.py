"""What a program that XLA compiled for a GPU will do, read from its optimised HLO."""

import math
import re
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_STEP = re.compile(r"^\s*(?:ROOT )?%?[\w.-]+ = (\(.*?\)|\S+) ([\w-]+)\((.*)$", re.MULTILINE)
_INNER = re.compile(r"(?:body|to_apply|(?:branch|true|false)_computations?)=(\{.*?\}|\S+)")
_ARRAY = re.compile(r"\b([a-z]+)(\d*)\[([\d,]*)\]")
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "partition-id"}
# jaxlib's solver_kernels_ffi.cc hands these a whole batch. `geqrf` has a condition of its own.
_BATCHED = ("potrf", "syevd", "geqrf")


class Tally(NamedTuple):
    """`waits` are the loops and branches at which the host must ask the card whether to go on."""

    kernels: int = 0
    waits: int = 0
    written: int = 0
    in_float64: int = 0
    serial_solves: int = 0


def tally(text):
    """A loop counts as often as it turns, or once where that depends on the data."""
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}

    def steps(name, turns):
        for result, kind, rest in _STEP.findall(bodies[name]):
            if kind in ("while", "conditional", "call"):
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                yield Tally(waits=turns * (kind != "call" and not known))
                for own in re.findall(r"[\w.-]+", " ".join(_INNER.findall(rest))):
                    yield from steps(own, turns * (int(known[1]) if known else 1))
            elif kind not in _NO_KERNEL and not kind.endswith("-done"):
                arrays = [
                    (name + bits, int(bits or 8) // 8, [int(n) for n in shape.split(",") if n])
                    for name, bits, shape in _ARRAY.findall(result)
                ]
                sizes = [(name, turns * size * math.prod(shape)) for name, size, shape in arrays]
                # Integers are the cipher's work, and are no floats of either width.
                floats = [sum(n for name, n in sizes if name in own) for own in ("f32 f64", "f64")]
                yield Tally(turns, 0, *floats, _serial(rest, arrays, turns))

    entry = next(name for is_entry, name, _ in found if is_entry)
    return Tally(*map(sum, zip(*steps(entry, 1), strict=True)))


def _serial(call, arrays, turns):
    """How many matrices a solver is handed one by one, if more than one."""
    if not (solver := re.search(r'custom_call_target="cusolver_(\w+?)_ffi', call)):
        return 0
    *many, rows, columns = arrays[0][2]
    batch = math.prod(many)
    small = solver[1] != "geqrf" or max(rows, columns) // batch <= 128
    at_once = solver[1] in _BATCHED and small and batch > 1
    return 0 if at_once or batch * turns == 1 else batch * turns
