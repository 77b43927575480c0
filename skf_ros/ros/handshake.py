"""Proof that another node has discovered this one.

Discovery is not mutual: a node may see its peer seconds before the peer sees it, and what is sent
meanwhile is lost. But it keeps its order, so a new client's answer shows that all else is known.
"""

from __future__ import annotations

import time
from typing import Any

from rcl_interfaces.srv import GetParameterTypes
from rclpy.node import Node

# Seconds between requests. An answer is lost if it is ready before its way back is known.
_RETRY = 0.5
# A peer without parameter services never answers, so it is taken on trust after this long.
_PATIENCE = 10.0


class Handshake:
    """With whoever publishes `topic`. It covers the endpoints that `node` had before this."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self._topic = node, node.resolve_topic_name(topic)
        self._client: Any = None
        self._answers: list[Any] = []
        self._alone_at, self._asked_at = time.monotonic(), 0.0

    def is_done(self) -> bool:
        """Call this again and again, while the node spins."""
        now = time.monotonic()
        peers = self._node.get_publishers_info_by_topic(self._topic)
        if not peers:
            self._alone_at = now
        elif self._client is None and peers[0].node_namespace.startswith("/"):
            peer = f"{peers[0].node_namespace.rstrip('/')}/{peers[0].node_name}"
            self._client = self._node.create_client(
                GetParameterTypes, f"{peer}/get_parameter_types"
            )
        elif self._client and self._client.service_is_ready() and now - self._asked_at > _RETRY:
            self._answers.append(self._client.call_async(GetParameterTypes.Request()))
            self._asked_at = now
        return any(answer.done() for answer in self._answers) or now - self._alone_at > _PATIENCE
