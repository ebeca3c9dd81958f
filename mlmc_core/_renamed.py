"""The old names of modules, under which earlier releases pickled results, schemes and models."""

import functools
import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

#: A folder's modules keep their names, unless they are listed too.
RENAMED = {
    "_books": "books",
    "_diagnose": "estimators.diagnosis",
    "_estimators": "estimators",
    "_models": "models",
    "_plots": "plots",
    "_sampling": "estimators",
    "_sampling.schemes": "method",
    "_sampling.sequential": "beyond.sequential",
    "books.times": "books.reading.dates",
    **{
        f"books.{name}": f"books.{folder}.{name}"
        for folder, names in {
            "pricing": "asians europeans lottery market normal",
            "reading": "cells columns correlation files implied names positions remarks sheets "
            "underlyings workbooks",
        }.items()
        for name in names.split()
    },
}


class _Finder:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        found = package == __package__ and (old in RENAMED or old.partition(".")[0] in RENAMED)
        return ModuleSpec(name, self, is_package=True) if found else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        folder, dot, rest = old.partition(".")
        new = importlib.import_module(
            f".{RENAMED.get(old) or RENAMED[folder] + dot + rest}", __package__
        )
        vars(module)["__getattr__"] = functools.partial(getattr, new)


sys.meta_path.append(_Finder())
