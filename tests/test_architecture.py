"""Imports inside the package point one way."""

import ast

from helpers import ROOT

LAYERS = [
    {"_errors", "_version"},
    {"_progress", "_writing"},
    {"_programs", "_loading"},
    {"_numerics", "_tables"},
    {"_families", "special"},
    {"_observed"},
    {"_recordings"},
    {"_data", "_dependence"},
    {"_schemes", "_systems", "_parameterisation", "_sharing"},
    {"_sampled"},
    {"_joint"},
    {"_cases"},
    {"_model"},
    {"_fitting", "_quantities"},
    {"_methods"},
    {"_analysis", "pure"},
    {"_study", "_checking"},
    {"_planning"},
    {"_files", "plots"},
    {"datasets", "_report"},
    {"_cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def test_each_import_of_another_part_is_from_a_lower_layer():
    """Imports within functions count too, and so do those under TYPE_CHECKING."""
    imports = []
    for path in (ROOT / "jaxrel").rglob("*.py"):
        parts = path.relative_to(ROOT / "jaxrel").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                imports += [(parts, target) for target in targets]
    assert imports
    others = [(parts, target) for parts, target in imports if target != parts[0]]
    assert [(parts, target) for parts, target in others if HEIGHT[target] >= HEIGHT[parts[0]]] == []
