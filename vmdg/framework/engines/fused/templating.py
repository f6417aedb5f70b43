"""Loading the kernel templates."""

import functools
import importlib.util
import marshal
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import jinja2

from vmdg.backends.cache import cached_build

_OPTIONS: dict[str, Any] = {
    "trim_blocks": True,
    "lstrip_blocks": True,
    "keep_trailing_newline": True,
}


class _CachingLoader(jinja2.PackageLoader):
    """Keeps compiled templates in the kernel cache: compiling them is a tenth of a small run."""

    def load(
        self,
        environment: jinja2.Environment,
        name: str,
        globals: MutableMapping[str, Any] | None = None,
    ) -> jinja2.Template:
        source = self.get_source(environment, name)[0]

        def build(_: Path, binary: Path) -> None:
            binary.write_bytes(marshal.dumps(environment.compile(source, name, name)))

        toolchain = f"{name} {jinja2.__version__} {importlib.util.MAGIC_NUMBER!r} {_OPTIONS}"
        code = marshal.loads(cached_build(source, toolchain, (".j2", ".code"), build).read_bytes())
        return jinja2.Template.from_code(environment, code, globals or {})


@functools.cache
def environment() -> jinja2.Environment:
    loader = _CachingLoader(__package__)
    return jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, **_OPTIONS)
