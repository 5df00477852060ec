"""The sockets that local servers listen on."""

import os
import socket
from contextlib import suppress

from ..models.errors import InputError


def listen(port: int | None, usual: int) -> socket.socket:
    """Return a socket that listens on 127.0.0.1.

    Args:
        port: The port, or 0 for any free one. None means `usual` if that is free, and otherwise any.
        usual: The server's customary port.

    Raises:
        InputError: The port cannot be used.
    """
    if port is None:
        with suppress(InputError):
            return listen(usual, usual)
    try:
        return socket.create_server(("127.0.0.1", port or 0), backlog=128)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another with --port."
        ) from error
