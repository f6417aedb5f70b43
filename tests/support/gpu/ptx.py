"""A PTX module, translated to C and compiled for the host."""

import ctypes
import functools
import math
import re
from pathlib import Path

import attrs

from support.gpu.instructions import Instruction, c_type
from vmdg.backends.compiler import find_compiler

_FUNCTION = re.compile(
    r"\.(entry|func)\s*(\([^)]*\))?\s*([\w$]+)\s*(\([^)]*\))?([^{;]*)\{(.*?)^\}", re.S | re.M
)
_VARIABLE = re.compile(
    r"\.(param|local|shared|global|const)\s+(?:\.align (\d+)\s+)?\.([busf]\d+)\s+"
    r"(?:\.ptr (?:\.global )?\.align \d+ )?([\w$]+)(?:\[(\d*)\])?(?:\s*=\s*(\{[^}]*\}))?"
)
_FAULTS = {1: "touched memory that is not its own", 2: "left threads at a barrier", 3: "trapped"}


class DeviceError(AssertionError):
    """What a real GPU would refuse, or get wrong."""


@attrs.frozen
class Kernel:
    name: str
    library: ctypes.CDLL
    parameters: list[tuple[int, int]]
    """The offset and size of each."""
    most_threads: int

    def __call__(self, grid, block, values):
        """`values` are the parameters' bytes."""
        if min(*grid, *block) < 1 or math.prod(block) > self.most_threads:
            raise DeviceError(f"{self.name} cannot be launched on {grid} blocks of {block}")
        packed = b""
        for (offset, size), value in zip(self.parameters, values, strict=True):
            if len(value) != size:
                raise DeviceError(f"{self.name} takes {size} bytes, and was given {len(value)}")
            packed = packed.ljust(offset, b"\0") + value
        sizes = [(ctypes.c_uint32 * 3)(*own) for own in (grid, block)]
        function = ctypes.cast(self.library[f"kernel_{self.name}"], ctypes.c_void_p)
        if status := self.library.launch(function, *sizes, packed, len(packed)):
            raise DeviceError(f"{self.name} {_FAULTS[status]}")


@functools.cache
def compiled(source):
    """The kernels of CUDA source, by name."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    nvrtc.compileProgram(program, ["--gpu-architecture=compute_80"])
    return load(nvrtc.getPTX(program).decode())


def load(ptx):
    """The module's kernels, by name."""
    ptx = re.sub(r"//.*|^\s*\.(pragma|loc|file)\b.*", "", ptx, flags=re.M)
    symbols, source = {}, [Path(__file__).with_suffix(".h").read_text()]
    _lay_out([m for m in _VARIABLE.finditer(ptx) if m[1] == "shared"], symbols, "{}")
    for found in _VARIABLE.finditer(ptx):
        if found[1] in ("global", "const"):
            source.append(f"static {_array(found)} = {found[6] or '{0}'};")
    entries = {}
    for kind, result, name, given, limits, body in reversed(_FUNCTION.findall(ptx)):
        own, parameters = dict(symbols), list(_VARIABLE.finditer(result + given))
        if kind == "entry":
            threads = re.search(r"\.maxntid (\d+)", limits)
            places = _lay_out(parameters, own, "(parameters + {})")
            entries[name] = places, int(threads[1]) if threads else 1024
            head = f"int kernel_{name}(int thread, int waits)"
        else:
            head = (
                f"static int {name}(int thread, {', '.join(f'void *{p[4]}' for p in parameters)})"
            )
            source.insert(1, f"{head};")
        source.append(f"{head} {{\n{_Body(own).translated(body, kind == 'entry')}\n}}")
    compiler = find_compiler()
    quick = attrs.evolve(compiler, command=(*compiler.command, "-O0", "-w", "-fno-strict-aliasing"))
    library = quick.load("\n".join(source))
    return {name: Kernel(name, library, *entry) for name, entry in entries.items()}


def _array(variable):
    return f"{c_type(variable[3])} {variable[4]}[{variable[5] or 1}] ALIGNED"


def _lay_out(variables, symbols, address):
    """Gives each variable its `address`, and returns their offsets and sizes."""
    places, end = [], 0
    for variable in variables:
        item = int(variable[3][1:]) // 8
        start = end + -end % int(variable[2] or item)
        end = start + item * int(variable[5] or 1)
        symbols[variable[4]] = address.format(start)
        places.append((start, end - start))
    return places


class _Body:
    """A thread's registers outlive the call, so that it can stop at a barrier and go on later."""

    def __init__(self, symbols):
        self._symbols, self._registers, self._scoped = symbols, {}, set()
        self._locals, self._barriers = [], 0

    def _named(self, operand):
        if special := re.fullmatch(r"%(n?(?:tid|ctaid))\.([xyz])", operand):
            return f"{special[1]}[{'xyz'.index(special[2])}]", False
        if operand.startswith("%") or operand in self._scoped:
            return f"r[{self._registers.setdefault(operand, len(self._registers))}]", True
        return f"(u64){self._symbols.get(operand, operand)}", False

    def translated(self, body, resumes):
        pieces = re.findall(r"[\w$]+:(?!:)|[{}]|[^\s{};][^;]*;", body)
        lines = [self._line(" ".join(piece.rstrip(";").split())) for piece in pieces]
        jumps = "".join(f"case {k}: goto barrier_{k};" for k in range(1, self._barriers + 1))
        return "\n".join(
            [
                *self._locals,
                f"static Register registers[MOST_THREADS][{len(self._registers) + 1}];",
                "Register *const r = registers[thread];",
                f"switch (waits) {{ {jumps} }}" if resumes else "",
                *lines,
                "return ENDED;",
            ]
        )

    def _line(self, text):
        if text in "{}" or text.endswith(":"):
            return f"{text};"
        if text.startswith(".reg"):
            self._scoped.update(name.strip() for name in text.split(" ", 2)[2].split(","))
            return ""
        if variable := _VARIABLE.match(text):
            if variable[1] == "local":
                self._locals.append(
                    f"static struct {{ {_array(variable)}; }} locals[MOST_THREADS];"
                )
                self._symbols[variable[4]] = "&locals[thread]"
            return f"{_array(variable)};" if variable[1] == "param" else ""
        if text.startswith("@"):
            test, rest = text[1:].split(" ", 1)
            return (
                f"if ({Instruction(rest, self._named).read(test, 'pred')}) {{ {self._line(rest)} }}"
            )
        if text.startswith(("bar.sync", "barrier.sync")):
            self._barriers += 1
            return f"return {self._barriers}; barrier_{self._barriers}:;"
        if call := re.fullmatch(r"call\S* (?:\((\w+)\), )?([\w$]+), \((.*)\)", text):
            return f"{call[2]}(thread, {', '.join(filter(None, [call[1], call[3]]))});"
        try:
            return Instruction(text, self._named).statement()
        except (KeyError, TypeError, ValueError) as error:
            raise NotImplementedError(f"no translation of `{text}`") from error
