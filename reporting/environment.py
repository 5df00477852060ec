"""Helpers for the environment variables and server addresses that configure Prefect and MLflow."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from urllib.parse import urlsplit


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment `variables` for this process and its children, and restore them on exit."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def without_password(uri: str) -> str:
    """Return `uri` without its credentials and query string, so that it is safe to print or store."""
    address = urlsplit(uri)
    return uri.partition("?")[0].replace(address.netloc, address.netloc.rpartition("@")[2], 1).rstrip("/")
