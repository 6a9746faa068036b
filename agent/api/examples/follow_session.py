#!/usr/bin/env python3
"""Join a group session and follow its events, with only the standard library.

Usage: follow_session.py SOCKET GROUP SESSION_ID DELIVER
"""

from __future__ import annotations

import json
import socket
import sys
from collections.abc import Iterator
from typing import Any

Fields = dict[str, Any]


class Refused(Exception):
    """The daemon answered with a varlink error."""


class Connection:
    """A varlink connection: JSON objects, each ended by a zero octet."""

    def __init__(self, path: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(path)
        self._unread = b""

    def call(self, method: str, **parameters: object) -> Fields:
        self._send(method, {"parameters": parameters})
        return self._receive()

    def stream(self, method: str) -> Iterator[Fields]:
        """Subscribe before returning. The stream takes this connection over."""
        self._send(method, {"more": True})
        self._receive()
        return iter(self._receive, None)

    def _send(self, method: str, request: Fields) -> None:
        request["method"] = f"org.mbmsd.daemon.{method}"
        self._socket.sendall(json.dumps(request).encode() + b"\0")

    def _receive(self) -> Fields:
        while b"\0" not in self._unread:
            data = self._socket.recv(65536)
            if not data:
                raise ConnectionError("mbmsd has gone: use unicast")
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        reply = json.loads(message)
        parameters: Fields = reply.get("parameters", {})
        if "error" in reply:
            raise Refused(f"{reply['error']}: {parameters}")
        return parameters


def follow(path: str, group: str, session_id: str, deliver: str) -> None:
    replies = Connection(path).stream("Monitor")  # first, so that nothing is missed
    control = Connection(path)  # the session lasts as long as this connection
    session = {"group": group, "session_id": session_id, "deliver": [deliver]}
    control.call("Join", session=session)
    for reply in replies:
        event: Fields = reply["event"]
        if event["kind"] != "session" or event["session_id"] != session_id:
            continue
        if event.get("state") == "left":
            print("left", flush=True)
            return
        need = "keep" if event["unicast_needed"] else "may drop"
        print(f"{event['path']}, {need} unicast: {event.get('reason')}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    try:
        follow(*sys.argv[1:])
    except (OSError, Refused) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
