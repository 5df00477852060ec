"""Reading TOML files, whatever editor saved them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ..models.errors import InputError
from .tables.encoding import to_utf8
from .tables.source import read_bytes


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file with any encoding and line endings, or raise `InputError` if it is invalid."""
    text = to_utf8(path, read_bytes(path))[0].decode()
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text).replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path}: this is not valid TOML: {error}. Write lines like slots = 20 and day_start = "08:00".'
        ) from None
