"""Imports inside the package point one way."""

import ast

from helpers import ROOT

LAYERS = [
    {"_errors", "_version", "_progress"},
    {"_programs"},
    {"_numerics", "_tables"},
    {"_families", "special"},
    {"_data", "_schemes", "_systems", "_joint", "_sharing", "_model"},
    {"_fitting"},
    {"_methods"},
    {"_analysis"},
    {"_study", "_checking"},
    {"_files", "datasets", "plots"},
    {"_cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def test_no_module_imports_from_a_higher_layer():
    imports = []
    for path in (ROOT / "jaxrel").rglob("*.py"):
        parts = path.relative_to(ROOT / "jaxrel").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                imports += [(parts, target) for target in targets]
    assert imports
    assert [(parts, target) for parts, target in imports if HEIGHT[target] > HEIGHT[parts[0]]] == []
