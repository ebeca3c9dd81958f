"""The direction of imports, and what each folder may know of the others."""

import ast
import doctest
import graphlib
import importlib
import importlib.util
import subprocess
import sys

import pytest
from known import ROOT

import mlmc_core as mlmc

MAY_IMPORT = {
    "__main__": {"_cli"},
    "method": set(),
    "models": set(),
    "plots": set(),
    "_driver": {"method", "_engine", "models"},
    "beyond": {"_driver", "method", "_engine"},
    "_engine": {"models"},
    "estimators": {"beyond", "_driver", "method", "_engine", "models", "plots"},
    "books": {"estimators", "_driver", "method", "_engine", "models", "plots"},
    "studies": {"estimators", "_driver", "method", "_engine", "models", "plots"},
    "_course": {"studies", "method"},
    "_cli": {"_course", "studies", "books", "estimators", "_engine", "models"},
}
#: Of named tuples, and of NumPy's dispatch.
THEIRS = {"_make", "_replace", "_asdict", "_fields", "_implementation"}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for path in (ROOT / "mlmc_core").rglob("*.py")
}


def imports(module, source):
    """Yield the modules of the package that one imports, anywhere in its code."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            written = "." * node.level + (node.module or "")
            base = importlib.util.resolve_name(written, module.rpartition(".")[0])
            places = ((f"{base}.{a.name}", f"{base}.{a.name}.__init__", base) for a in node.names)
        elif isinstance(node, ast.Import):
            places = ((alias.name,) for alias in node.names)
        else:
            continue
        for *first, last in places:
            yield from [name for name in (*first, last, f"{last}.__init__") if name in SOURCES][:1]


def faults(sources):
    graph = {module: set(imports(module, source)) for module, source in sources.items()}
    for module, targets in graph.items():
        here = module.split(".")[1]
        for target in targets:
            there = target.split(".")[1]
            if there != here and there in MAY_IMPORT:
                if there not in MAY_IMPORT.get(here, ()):
                    yield f"{module} imports {target}"
                elif there == "_engine" and target != "mlmc_core._engine.__init__":
                    yield f"{module} goes round the door to {target}"
        for node in ast.walk(ast.parse(sources[module])):
            private = isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[-1]
            if (
                private
                and node.attr not in THEIRS
                and ast.unparse(node.value) not in ("self", "cls", "super()")
            ):
                yield f"{module} reaches for {ast.unparse(node)}"
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield f"circle: {error.args[1]}"


def test_imports_point_one_way():
    assert list(faults(SOURCES)) == []


@pytest.mark.parametrize(
    ("module", "line", "fault"),
    [
        ("method.fixed", "from .._engine import Chunk", "imports"),
        ("_engine.parallel.chunks", "import mlmc_core.beyond.window", "imports"),
        ("_driver.ledger", "from ..beyond.guide import Guide", "imports"),
        ("_driver.job", "from .._engine.streams import sobol", "round the door"),
        ("_driver.job", "from .driver import Driver", "circle"),
        ("_driver.job", "scheme._sizes()", "reaches for"),
    ],
)
def test_each_fault_is_seen(module, line, fault):
    module = f"mlmc_core.{module}"
    assert any(fault in text for text in faults(SOURCES | {module: f"{SOURCES[module]}\n{line}"}))


def test_the_method_stays_small():
    assert sum(s.count("\n") for m, s in SOURCES.items() if ".method." in m) <= 700


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import mlmc_core.method", "mlmc_core._engine"),
        (
            "from mlmc_core._cli import main\ntry: main(['--help'])\nexcept SystemExit: pass",
            "numpy",
        ),
    ],
)
def test_nothing_needless_is_loaded(code, unwanted):
    check = f"{code}\nimport sys; assert {unwanted!r} not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True, capture_output=True)


@pytest.mark.parametrize("name", [name for name, source in SOURCES.items() if ">>>" in source])
def test_the_examples_in_docstrings(name):
    module = importlib.import_module(name.removesuffix(".__init__"))
    failed, tried = doctest.testmod(module)
    assert tried and not failed


def test_every_public_name_loads():
    assert all(getattr(mlmc, name).__doc__ for name in mlmc.__all__)
    assert set(mlmc.__all__) <= set(dir(mlmc))
