"""Imports inside the package point one way."""

import ast
import graphlib

from helpers import ROOT

# Each part imports only from those before it.
TIERS = {
    "groundwork": "_errors _runtime _io",
    "core": "_numerics special _families _data _dependence _systems _model _quantities _fitting _methods pure",
    "fronts": "_analysis _study",
    "input and output": "_files datasets plots _report _cli __init__ __main__",
}
ORDER = " ".join(TIERS.values()).split()
MODULES = {path.relative_to(ROOT / "jaxrel").with_suffix("").parts: path for path in (ROOT / "jaxrel").rglob("*.py")}


def imports_of(module):
    """Imports within functions count too, and so do those under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                candidates = (*base, alias.name), (*base, alias.name, "__init__"), base, (*base, "__init__")
                yield next(each for each in candidates if each in MODULES)


def test_each_part_imports_only_from_those_before_it():
    imports = [(module, other) for module in MODULES for other in imports_of(module)]
    assert {module[0] for module in MODULES} == set(ORDER)
    assert [pair for pair in imports if ORDER.index(pair[1][0]) > ORDER.index(pair[0][0])] == []


def test_no_imports_run_in_a_circle():
    graph = {module: set(imports_of(module)) for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)
