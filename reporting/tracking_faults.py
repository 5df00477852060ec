"""Plain descriptions of MLflow's failures. Its own messages are long, and may contain a password."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..models.errors import FairfareError
from .environment import without_password

# The package to install for each module that one of MLflow's stores imports only when it is used.
_PACKAGES = {
    "boto3": "boto3",
    "botocore": "boto3",
    "google": "google-cloud-storage",
    "azure": "azure-storage-blob azure-identity",
    "paramiko": "paramiko",
    "psycopg": "psycopg[binary]",
    "psycopg2": "psycopg2-binary",
    "pymysql": "pymysql",
    "MySQLdb": "mysqlclient",
    "pyodbc": "pyodbc",
}
_LONGEST_REASON = 200  # characters of a library's own message


def failure_reason(error: Exception, store: str | None) -> str:
    """Return the root cause of an MLflow `error`, as a clause without the password in the URI `store`."""
    *_, cause = causes = list(_causes(error))
    if isinstance(cause, FairfareError):
        return str(cause).rstrip(".")
    for one in causes:
        if isinstance(one, ImportError) and (packages := _PACKAGES.get((one.name or "").partition(".")[0])):
            names = " ".join(f"'{name}'" if "[" in name else name for name in packages.split())
            return f"its store needs a package that is not installed. Run: pip install {names}"
    reason = " ".join(str(cause).split()) or type(cause).__name__
    if store:
        reason = reason.replace(store.rstrip("/"), without_password(store))
    return reason[:_LONGEST_REASON].rstrip(".?")


@contextmanager
def damage_explained(database: Path) -> Iterator[None]:
    """Raise a `FairfareError` with the remedy if the block finds that the SQLite `database` is damaged."""
    try:
        yield
    except Exception as error:
        for cause in _causes(error):
            code = getattr(cause, "sqlite_errorcode", 0) & 0xFF  # The other bits give more detail.
            lacks_table = code == sqlite3.SQLITE_ERROR and "no such table" in str(cause)
            if lacks_table or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise _damaged(database, str(cause)) from error
        raise


def check_integrity(database: Path) -> None:
    """Read every page of the SQLite `database`, and raise a `FairfareError` if one is damaged."""
    with damage_explained(database), closing(sqlite3.connect(database, timeout=30)) as store:
        if store.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise _damaged(database, "it fails SQLite's integrity check")


def _damaged(database: Path, sign: str) -> FairfareError:
    return FairfareError(
        f"{database} is damaged ({sign}). Delete it, and the next run logs the whole history again."
    )


def _causes(error: BaseException | None) -> Iterator[Exception]:
    """Yield `error` and then its causes, as far as the first one that has a message for the user."""
    while isinstance(error, Exception):
        yield error
        error = None if isinstance(error, FairfareError) else error.__cause__ or error.__context__
