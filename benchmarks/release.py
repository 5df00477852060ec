"""Running another commit's fairfare, on this environment's libraries."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

LATEST_RELEASE = "d3ea551"


@contextmanager
def checkout(commit: str = LATEST_RELEASE) -> Iterator[tuple[str, ...]]:
    """Yield the commit's `fairfare` command. The Prefect server that it starts is that commit's too."""
    root = Path(__file__).resolve().parents[1]
    archive = subprocess.run(["git", "-C", root, "archive", commit], stdout=subprocess.PIPE, check=True)
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(Path(folder) / "fairfare", filter="data")
        ours = [*root.glob("*.py"), *(file.parent for file in root.glob("*/__init__.py"))]
        # Both sides, as an install would: with PYTHONDONTWRITEBYTECODE set, each run would compile again.
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, *ours], check=True)
        python = ("env", f"PYTHONPATH={folder}", sys.executable, "-P")
        found = subprocess.check_output(
            [*python, "-c", "import fairfare; print(fairfare.__file__)"], text=True
        )
        if not found.startswith(folder):
            raise SystemExit(f"Python takes fairfare from {found.strip()}, and not from {commit}.")
        yield (*python, "-m", "fairfare")
