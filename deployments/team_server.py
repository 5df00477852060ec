"""A Prefect server that someone else runs: finding its address, and checking that it can take runs."""

import logging
import os
import tempfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from packaging.version import InvalidVersion, Version

from ..models.errors import FairfareError
from ..reporting.environment import without_password
from .prefect_internals import client_settings

logger = logging.getLogger(__name__)

# An older server refuses a runner's state Submitting, so its runs stay pending. One before 3.6.14 also
# refuses the client's event stream.
LEAST_VERSION = Version("3.6.22")


def configured_server_url() -> str | None:
    """Return the API's URL from Prefect's environment variable, project files or profile, or None.

    An empty `PREFECT_API_URL` overrides the files, and so asks for a local server.
    """
    if "PREFECT_API_URL" in os.environ:
        return os.environ["PREFECT_API_URL"] or None
    if not _has_settings_files():
        return None
    with (
        tempfile.TemporaryDirectory() as scratch,  # importing Prefect would create its home
        client_settings({} if has_prefect_home() else {"PREFECT_HOME": scratch}),
    ):
        from prefect.settings import Settings

        return Settings().api.url or None


def has_prefect_home() -> bool:
    """Return whether the user has set `PREFECT_HOME` or has a `~/.prefect` folder."""
    return "PREFECT_HOME" in os.environ or (Path.home() / ".prefect").is_dir()


def _has_settings_files() -> bool:
    """Return whether any file might name a server. If none does, the slow import of Prefect can wait."""
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
    if "PREFECT_PROFILES_PATH" in os.environ or (home / "profiles.toml").exists():
        return True
    for name, sign in ((".env", b"prefect_"), ("pyproject.toml", b"tool.prefect"), ("prefect.toml", b"")):
        with suppress(OSError):
            if sign in Path(name).read_bytes().lower():
                return True
    return False


def check_server(url: str, *, scheduling: bool) -> None:
    """Check the server at `url`, and warn if it is older than the installed client.

    Raises:
        FairfareError: It cannot take runs, or `scheduling` is set and it is older than `LEAST_VERSION`.
    """
    shown = without_password(url)
    if fault := server_fault():
        raise FairfareError(
            f"{fault} Fix that or Prefect's settings, or set PREFECT_API_URL to nothing for a local server."
        )
    theirs, ours = _server_version(), Version(version("prefect"))
    if theirs is None:
        return
    if theirs < LEAST_VERSION:
        old = f"The Prefect server at {shown} is version {theirs}; fairfare needs {LEAST_VERSION} or later."
        if scheduling:
            raise FairfareError(f"{old} Upgrade it, or run fairfare day from cron.")
        logger.warning(f"{old} The run goes on, but the server may not show its tasks.")
    elif theirs < ours:
        logger.warning(
            f"The Prefect server at {shown} is version {theirs}, older than this client's {ours}. "
            "Prefect advises a server that is at least as new as its clients."
        )


def server_fault() -> str | None:
    """Return a message that says why the configured server cannot take runs, or None if it can.

    This reads a flow run, because `/health` tests neither the credentials nor the database.
    """
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

    url = without_password(get_current_settings().api.url or "")
    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except Exception as error:  # Any error is possible: another service may answer, or a proxy fail.
        cause = http_cause(error)
        status = cause.response.status_code if isinstance(cause, httpx.HTTPStatusError) else 0
        if status in (401, 403):
            return (
                f"The Prefect server at {url} refuses our credentials (status {status}): "
                "it needs the right PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
            )
        if status >= 500:
            return f"The Prefect server at {url} fails with status {status}: its database may be down."
        reason = f"status {status}" if status else str(cause or error).rstrip(".") or type(error).__name__
        return f"No Prefect server answers at {url} ({reason[:200]}). The URL should end in /api."
    return None


def http_cause(error: BaseException | None) -> Exception | None:
    """Return the HTTP error among an error's causes, however Prefect has wrapped it, or None."""
    import httpx

    while error and not isinstance(error, httpx.HTTPError):
        error = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__
    return error if isinstance(error, httpx.HTTPError) else None


def _server_version() -> Version | None:
    """Return the server's version, or None if it states none, as with Prefect Cloud."""
    import httpx
    from prefect.client.orchestration import get_client

    with suppress(httpx.HTTPError, InvalidVersion, TypeError), get_client(sync_client=True) as client:
        return Version(client.api_version())
    return None
