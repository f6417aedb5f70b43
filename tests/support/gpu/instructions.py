"""PTX instructions as C statements: those that vmdg's kernels and CuPy's own need."""

import re

_BINARY = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|"}
_BINARY["xor"] = "^"
_ORDERS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ORDERS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_ROUNDINGS = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_FORMULAS = {
    "neg": "-{a}",
    "not": "~{a}",
    "abs": "{a} <= 0 ? 0 - {a} : {a}",
    "min": "{a} < {b} || {b} != {b} ? {a} : {b}",
    "max": "{a} > {b} || {b} != {b} ? {a} : {b}",
    "fma": "fma({a}, {b}, {c})",
    "sqrt": "sqrt({a})",
    "rsqrt": "1 / sqrt({a})",
    "rcp": "1 / {a}",
    "ex2": "exp2({a})",
    "copysign": "copysign({b}, {a})",
    "mov": "{a}",
    "popc": "__builtin_popcountll({a})",
}
_TYPE = re.compile(r"[busf](8|16|32|64)|pred")


def c_type(kind):
    return "u32" if kind == "pred" else kind.replace("b", "u")


def _field(kind):
    """The member of a `Register`."""
    return c_type(kind).replace("8", "16")


def _bits(kind):
    return int(c_type(kind)[1:])


def _wide(kind):
    return f"{c_type(kind)[0]}{2 * _bits(kind)}"


class Instruction:
    """`named(operand)` gives the C for a register or a symbol, and says which it is."""

    def __init__(self, text, named):
        head, _, rest = text.replace("\t", " ").partition(" ")
        self.name, *self.modes = head.split(".")
        self.kinds = [mode for mode in self.modes if _TYPE.fullmatch(mode)]
        self.operands = [part.strip() for part in re.findall(r"\s*\{[^}]*\}|[^,]+", rest)]
        self._named = named

    def read(self, operand, kind):
        if operand.startswith("!"):
            return f"!{self.read(operand[1:], kind)}"
        if bits := re.fullmatch(r"0[fd]([0-9A-F]{8,})", operand):
            return f"((Register){{0x{bits[1]}ull}}).{_field(kind)}"
        if re.fullmatch(r"-?(0x[0-9A-Fa-f]+|\d+)U?", operand):
            number = f"({c_type(kind)}){operand.rstrip('U')}ull"
            return f"({number}{' != 0' * (kind == 'pred')})"
        text, is_register = self._named(operand)
        return f"(({c_type(kind)}){text}{f'.{_field(kind)}' * is_register})"

    def write(self, operand, kind, value):
        if operand == "_":
            return ""
        # A narrow integer fills a wider register with its sign.
        field = kind if kind[0] == "f" else f"{c_type(kind)[0]}64"
        return f"{self._named(operand)[0]}.{field} = ({c_type(kind)})({value});"

    def place(self, operand, kind, index=0):
        base, offset = re.fullmatch(r"\[([^+\]]+)(?:\+(-?\d+))?\]", operand).groups("0")
        size = _bits(kind) // 8
        address = f"{self.read(base, 'u64')} + {int(offset) + index * size}"
        if "param" in self.modes:
            return f"*({c_type(kind)} *)({address})"
        space = "shared" if "shared" in self.modes else "global"
        return f"*({c_type(kind)} *){space}_at({address}, {size})"

    def statement(self):
        if hasattr(self, f"_{self.name}"):
            return getattr(self, f"_{self.name}")(*self.kinds, *self.operands)
        (kind,), (out, *given) = self.kinds, self.operands
        if "{" in out + given[0]:
            return self._repack(kind, out, *given)
        a, b, c = [*(self.read(operand, kind) for operand in given), "", ""][:3]
        if kind[0] != "f" and self.name in ("mul", "mad"):
            product = f"({_wide(kind)}){a} * {b}" + f" >> {_bits(kind)}" * ("hi" in self.modes)
            kind = _wide(kind) if "wide" in self.modes else kind
            added = self.read(given[2], kind) if self.name == "mad" else 0
            return self.write(out, kind, f"({product}) + {added}")
        if self.name in _BINARY:
            return self.write(out, kind, f"{a} {_BINARY[self.name]} {b}")
        formula = "!{a}" if (self.name, kind) == ("not", "pred") else _FORMULAS[self.name]
        return self.write(out, kind, formula.format(a=a, b=b, c=c))

    def _repack(self, kind, out, given):
        halves, whole = (_parts(out), given) if "{" in out else (_parts(given), out)
        bits = _bits(kind) // len(halves)
        if "{" in out:
            pieces = [f"{self.read(whole, kind)} >> {k * bits}" for k in range(len(halves))]
            return "".join(map(self.write, halves, [f"b{bits}"] * len(halves), pieces))
        pieces = [
            f"(u64){self.read(half, f'b{bits}')} << {k * bits}" for k, half in enumerate(halves)
        ]
        return self.write(out, kind, " | ".join(pieces))

    def _ld(self, kind, out, address):
        loads = [f"v{k} = {self.place(address, kind, k)}" for k in range(len(_parts(out)))]
        writes = [self.write(part, kind, f"v{k}") for k, part in enumerate(_parts(out))]
        return f"{{ {c_type(kind)} {', '.join(loads)}; {''.join(writes)} }}"

    def _st(self, kind, address, given):
        return "".join(
            f"{self.place(address, kind, k)} = {self.read(part, kind)};"
            for k, part in enumerate(_parts(given))
        )

    def _cvta(self, kind, out, given):
        base = ("-" if "to" in self.modes else "+") + "(u64)shared"
        return self.write(out, kind, self.read(given, kind) + base * ("shared" in self.modes))

    def _cvt(self, to, kind, out, given):
        rounding = next((_ROUNDINGS[mode] for mode in self.modes if mode in _ROUNDINGS), "")
        return self.write(out, to, f"{rounding}({self.read(given, kind)})")

    def _setp(self, kind, out, left, right):
        a, b, order = self.read(left, kind), self.read(right, kind), self.modes[0]
        unordered = f"({a} != {a} || {b} != {b})" if kind[0] == "f" else "0"
        if order in ("nan", "num"):
            return self.write(out, "pred", "!" * (order == "num") + unordered)
        joined = f"{unordered} ||" if order.endswith("u") else f"!{unordered} &&"
        return self.write(out, "pred", f"{joined} {a} {_ORDERS[order[:2]]} {b}")

    def _selp(self, kind, out, yes, no, test):
        choice = f"{self.read(test, 'pred')} ? {self.read(yes, kind)} : {self.read(no, kind)}"
        return self.write(out, kind, choice)

    def _shl(self, kind, out, given, count, operator="<<"):
        count = self.read(count, "u32")
        wide = f"({c_type(kind)[0]}128){self.read(given, kind)}"
        return self.write(out, kind, f"{wide} {operator} ({count} < 64 ? {count} : 64)")

    def _shr(self, *arguments):
        return self._shl(*arguments, ">>")

    def _bfe(self, kind, out, given, start, length):
        start, length = self.read(start, "u32"), self.read(length, "u32")
        raised = (
            f"({c_type(kind)[0]}128)((u128){self.read(given, kind)} << (128 - {start} - {length}))"
        )
        return self.write(out, kind, f"{raised} >> (128 - {length})")

    def _bfi(self, kind, out, given, into, start, length):
        start, length = self.read(start, "u32"), self.read(length, "u32")
        mask = f"((((u128)1 << {length}) - 1) << {start})"
        kept = f"({self.read(into, kind)} & ~{mask})"
        return self.write(
            out, kind, f"{kept} | ((u128){self.read(given, kind)} << {start} & {mask})"
        )

    def _bra(self, label):
        return f"goto {label};"

    def _ret(self):
        return "return ENDED;"

    def _trap(self):
        return "longjmp(fault, TRAP);"


def _parts(operand):
    return [part.strip() for part in operand.strip("{}").split(",")]
