"""A camera's pictures, raw or compressed, subscribed to as its driver offers them."""

from collections import deque
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from rclpy.qos import ReliabilityPolicy

from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.messages.topics import TYPES
from ptctr_vio.nodes.runtime import Shell, input_qos

RAW, COMPRESSED = "image", "image/compressed"
LOOK_EVERY_S, SILENT_S = 0.5, 2.0
JUDGED, MOSTLY = 20, 0.9  # The last pictures, and the share of them that has come raw.


class Pictures:
    """Over shared memory, a best-effort subscription loses most pictures of over 512 KB.

    So each is reliable wherever its publishers are. A driver that offers both kinds would compress
    every picture for nothing, so the compressed ones are dropped while the raw ones all come.
    """

    def __init__(
        self, node: Shell, depth: int, is_reliable: bool, take: Callable[[str, Any], None]
    ) -> None:
        self._node, self._depth, self._take = node, depth, take
        self.name, self._is_always_reliable = node.resolve_topic_name(RAW), is_reliable
        self._subscriptions: dict[str, tuple[bool, Any]] = {}
        self._recent = deque[tuple[int, set[str]]](maxlen=JUDGED)  # Stamps, and how they came.
        self._looked_s = self._raw_s = -SILENT_S
        self.follow_publishers()

    def follow_publishers(self) -> None:
        if monotonic() - self._looked_s < LOOK_EVERY_S:
            return
        self._looked_s, raw = monotonic(), sum(RAW in kinds for _, kinds in self._recent)
        self._subscribe(RAW, self.name)
        if raw < MOSTLY * JUDGED or monotonic() - self._raw_s > SILENT_S:
            self._subscribe(COMPRESSED, f"{self.name}/compressed")
        else:
            self._drop(COMPRESSED)

    def _subscribe(self, topic: str, name: str) -> None:
        offered = {e.qos_profile.reliability for e in self._node.get_publishers_info_by_topic(name)}
        was, subscription = self._subscriptions.get(topic, (False, None))
        now = self._is_always_reliable or (
            offered == {ReliabilityPolicy.RELIABLE} if offered else was
        )
        if subscription is None or now != was:
            self._drop(topic)
            take, qos = partial(self._hear, topic), input_qos(self._depth, now)
            self._subscriptions[topic] = now, self._node.subscription(name, TYPES[topic], take, qos)

    def _drop(self, topic: str) -> None:
        if topic in self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop(topic)[1])

    def _hear(self, topic: str, message: Any) -> None:
        """A picture that comes in both kinds is passed on once."""
        stamp, self._raw_s = stamp_of(message), monotonic() if topic == RAW else self._raw_s
        twin = next(
            (kinds for at, kinds in self._recent if at == stamp and topic not in kinds), None
        )
        if twin is None:
            self._recent.append((stamp, {topic}))
            self._take(topic, message)
        else:
            twin.add(topic)
