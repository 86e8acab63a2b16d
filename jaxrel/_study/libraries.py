"""Telling the user's own modules, which travel to workers as code, from installed libraries, which do not."""

import functools
import site
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

_ON_EVERY_WORKER = (__name__.partition(".")[0], "jax", "jaxlib", "numpy", "scipy", "optax", "blackjax")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def is_users(module: str) -> bool:
    """Whether an imported module is a Python file of the user's own."""
    file = str(vars(sys.modules[module]).get("__file__"))
    return file.endswith(".py") and (module == "__main__" or not _is_installed(module, file))


@functools.cache
def _is_installed(module: str, file: str) -> bool:
    """A library may lie anywhere on the path, as after `pip install --target`, even beside the user's own files."""
    package, path = module.partition(".")[0], Path(file)
    usual = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    if package in _ON_EVERY_WORKER or file.startswith(usual) or _LIBRARY_FOLDERS & {*path.parts, *path.resolve().parts}:
        return True
    depth = module.count(".") + (path.name == "__init__.py")
    return depth < len(path.parents) and package in _installed_in(path.parents[depth])


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """The packages that an installer has recorded there. A project that is being developed there has no such record."""
    records = (each.read_text("RECORD") or "" for each in metadata.distributions(path=[str(folder)]))
    files = (line.partition(",")[0] for record in records for line in record.splitlines())
    return {file.partition("/")[0].removesuffix(".py") for file in files}
