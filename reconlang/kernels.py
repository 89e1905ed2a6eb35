"""Hands the solvers their generated modules: from memory, from the cache, or from the compiler."""

import linecache
import marshal
import threading
from collections.abc import Callable
from functools import cache as memoize
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING

from .emit import cache
from .runtime.problem.diagnostics import Diagnostic, require_choice
from .runtime.problem.spec import Spec
from .runtime.problem.system import ENGINES, SHARED_PARTS, Request, System
from .syntax.source import Source

if TYPE_CHECKING:
    from .model.flat import FlatModel

BACKENDS = ("auto", "numpy", "cython")
BUILD_SECONDS = 5.0  # a job must take about this long on numpy for `auto` to build

Part = tuple[str, Request]


def module_from(source: str) -> ModuleType:
    """Only ever given our own generated text, in which a user's words are local names and comments."""
    name = f"recon_{cache.digest(source)}"
    module, file = ModuleType(name), f"<{name}>"
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    exec(compile(source, file, "exec"), module.__dict__)
    return module


@memoize
def _shared_source(name: str) -> str:
    """It is the same for every model, so it is built once."""
    file = f"{cache.compiler_stamp()}-{name}.pyx"
    if (stored := cache.read(file)) is None:
        from .emit.render import engine_module, sampler_module

        text = sampler_module() if name == "sampler" else engine_module(name == ENGINES[True])
        cache.write(file, stored := text.encode())
    return stored.decode()


class PortableKernels:
    """Sources that travel to a worker. It never compiles: a Cython module is used only if its cache has it."""

    def __init__(self, sources: dict[Part, str | None], compiled: dict[Part, str | None]) -> None:
        self.sources, self.compiled, self.notes = sources, compiled, list[Diagnostic]()
        self._modules: dict[Part, ModuleType | None] = {}

    def __reduce__(self) -> tuple[type, tuple[dict[Part, str | None], ...]]:
        return PortableKernels, (self.sources, self.compiled)

    def _module(self, part: Part) -> ModuleType | None:
        if part not in self._modules:
            from .emit import extension

            built = extension.cached(cython) if (cython := self.compiled.get(part)) else None
            self._modules[part] = built or (
                module_from(source) if (source := self.sources.get(part)) else None
            )
        return self._modules[part]

    def equations(self, seconds: float = 0.0) -> ModuleType:
        return self._module(("equations", None))  # type: ignore[return-value]

    def rows(self, seconds: float) -> ModuleType | None:
        return self._module(("rows", None))

    def engine(self, seconds: float, one_row: bool = False) -> ModuleType | None:
        return self._module((ENGINES[one_row], None))

    def sampler(self, seconds: float) -> ModuleType | None:
        return self._module(("sampler", None))

    def reduction(self, request: Request, seconds: float) -> ModuleType | None:
        return self._module(("reduction", request))

    def portable(self) -> "PortableKernels":
        return self


class CompiledKernels:
    def __init__(self, source: Source, backend: str) -> None:
        require_choice("backend", backend, BACKENDS)
        self.source, self.backend = source, backend
        self.notes: list[Diagnostic] = []
        self.key = cache.digest(cache.compiler_stamp(), source.text, repr(source.included))
        self._modules: dict[Part, tuple[ModuleType | None, bool]] = {}  # and whether a build was considered
        self._sources: dict[tuple[Part, str], str | None] = {}
        self._lock = threading.RLock()
        self.system = System(self._spec(), source.file, self)

    @cached_property
    def analysed(self) -> tuple["FlatModel", Spec]:
        from .compiler import analyse

        return analyse(self.source)

    def _spec(self) -> Spec:
        name = f"{self.key}.spec{marshal.version}"  # marshal is several times as fast as json
        if (stored := cache.read(name)) is not None:
            return Spec.from_plain(marshal.loads(stored))
        spec = self.analysed[1]
        cache.write(name, marshal.dumps(spec.to_plain()))
        return spec

    def _file(self, part: Part, backend: str) -> str:
        name, request = part
        variant = f"-{cache.digest(repr(request))[:12]}" if request is not None else ""
        return f"{self.key}-{name}{variant}.{'py' if backend == 'numpy' else 'pyx'}"

    def text(self, part: Part, backend: str) -> str | None:
        if part[0] in SHARED_PARTS:
            return _shared_source(part[0]) if backend == "cython" else None
        if (part, backend) not in self._sources:
            if (stored := cache.read(self._file(part, backend))) is None:
                from .compiler import generate

                # Choices are made on numpy, so that the source does not depend on the back end in use.
                helper = self.system
                if part[0] != "equations":
                    equations: Part = "equations", None
                    kernels = PortableKernels({equations: self.text(equations, "numpy")}, {})
                    helper = System(self.system.spec, self.source.file, kernels)
                stored = (generate(part[0], backend, self.analysed[0], helper, part[1]) or "").encode()
                cache.write(self._file(part, backend), stored)
            self._sources[part, backend] = stored.decode() or None
        return self._sources[part, backend]

    def _compiled(self, source: str, worth_building: bool) -> ModuleType | None:
        from .emit import extension

        if (module := extension.cached(source)) or not worth_building:
            return module
        try:
            return extension.build(source)
        except extension.BuildError as error:
            message = (
                "The Cython module could not be built, so numpy is used; the results are the same. Cause: "
                f"{error}"
            )
            self.notes.append(
                Diagnostic("warning" if self.backend == "cython" else "note", "no-cython", message)
            )
            return None

    def load(
        self,
        source_for: Callable[[str], str | None],
        worth_building: bool = False,
        may_be_built: bool = False,
    ) -> ModuleType | None:
        """The module on the back end in force."""
        worth_building |= self.backend == "cython"
        if self.backend != "numpy" and (worth_building or may_be_built):
            source = source_for("cython")
            if source and (module := self._compiled(source, worth_building)):
                return module
        return module_from(source) if (source := source_for("numpy")) else None

    def _module(self, part: Part, seconds: float) -> ModuleType | None:
        worth_building = self.backend == "auto" and seconds > BUILD_SECONDS
        if part not in self._modules or worth_building > self._modules[part][1]:
            with self._lock:
                may_be_built = part[0] in SHARED_PARTS or cache.read(self._file(part, "cython")) is not None
                module = self.load(lambda backend: self.text(part, backend), worth_building, may_be_built)
                self._modules[part] = module, worth_building
        return self._modules[part][0]

    def equations(self, seconds: float = 0.0) -> ModuleType:
        return self._module(("equations", None), seconds)  # type: ignore[return-value]

    def rows(self, seconds: float) -> ModuleType | None:
        return self._module(("rows", None), seconds)

    def engine(self, seconds: float, one_row: bool = False) -> ModuleType | None:
        return self._module((ENGINES[one_row], None), seconds)

    def sampler(self, seconds: float) -> ModuleType | None:
        return self._module(("sampler", None), seconds)

    def reduction(self, request: Request, seconds: float) -> ModuleType | None:
        return self._module(("reduction", request), seconds)

    def portable(self) -> PortableKernels:
        parts: list[Part] = [("equations", None), *self._modules]
        compiled = [
            part for part, (module, _) in self._modules.items() if module and module.BACKEND == "cython"
        ]
        return PortableKernels(
            *(
                {part: self.text(part, b) for part in own}
                for own, b in ((parts, "numpy"), (compiled, "cython"))
            )
        )
