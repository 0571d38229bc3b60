"""What import-linter cannot hold."""

import pkgutil
from importlib import import_module

import verifstab


def test_no_module_hides_a_public_call():
    for module in pkgutil.iter_modules(verifstab.__path__, "verifstab."):
        import_module(module.name)
    assert all(callable(getattr(verifstab, name)) for name in verifstab.__all__ if name != "__version__")
