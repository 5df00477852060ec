"""Converting nested dataclasses of arrays to the flat dictionary in which a policy keeps its evidence."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ...arrays import LARGE, with_bits
from ..history import Evidence

_EVIDENCE_BITS = 20  # Six digits are far finer than any estimate, and they halve a large city's checkpoints.


def flattened(part: Any, name: str = "") -> Evidence:
    """Return nested dataclasses as one dictionary, with keys such as `values.history.price`."""
    if not is_dataclass(part):
        array = np.asarray(part)
        # Exposures are not rounded, because they are compared exactly with the next day's.
        if array.size >= LARGE and array.dtype == float and not name.endswith(("exposure.", "absent.")):
            array = with_bits(array, _EVIDENCE_BITS)
        return {name[:-1]: array}
    inner = (flattened(getattr(part, field.name), f"{name}{field.name}.") for field in fields(part))
    return {key: array for evidence in inner for key, array in evidence.items()}


def restored(cls: Any, evidence: Evidence, name: str = "") -> Any:
    """Rebuild an instance of `cls` from the dictionary that `flattened` made."""
    if not hasattr(cls, "__dataclass_fields__"):
        return cls(evidence[name[:-1]]) if cls in (int, float, bool) else evidence[name[:-1]]
    return cls(*(restored(field.type, evidence, f"{name}{field.name}.") for field in fields(cls)))
