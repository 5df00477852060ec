"""Loading the solvers quickly, for commands whose work takes less time than their imports."""

import gc
import sys
from importlib import import_module
from types import ModuleType

from ..models.collector import collector_paused

_UNUSED = ("scipy.stats", "scipy.integrate")


def load_solvers() -> None:
    """Call this while no other thread could be importing SciPy.

    Beside SciPy, Pyomo imports these of its subpackages, which takes most of a second. They are passed off
    as loaded for that moment; SciPy still loads them if they are ever used.
    """
    if "pyomo" in sys.modules:
        return
    with collector_paused():
        import_module("scipy")
        absent = [name for name in _UNUSED if name not in sys.modules]
        sys.modules.update({name: ModuleType(name) for name in absent})
        try:
            import_module("pyomo.common.dependencies")
        finally:
            for name in absent:
                del sys.modules[name]
        import_module("..models.planning", __package__)
        gc.freeze()  # what the imports made lives until the end, so the collector need not walk it
