"""The sockets that local servers listen on."""

import os
import socket
from contextlib import suppress

from ..models.errors import InputError


def listen(port: int | None, usual: int) -> socket.socket:
    """Listen on 127.0.0.1. Port 0 is any free port, and None is the usual one if that is free."""
    if port is None:
        with suppress(InputError):
            return listen(usual, usual)
    try:
        return socket.create_server(("127.0.0.1", port or 0), backlog=128)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another with --port."
        ) from error
