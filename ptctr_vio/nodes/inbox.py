"""The localizer's subscriptions, emptied together so that topics stay in step under load."""

import heapq
import struct
from collections.abc import Callable
from functools import partial
from math import inf
from time import monotonic
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.measurements import RawImu, Stamped
from ptctr_vio.messages.decode import DECODERS
from ptctr_vio.messages.topics import LOCALIZER_INPUTS, TYPES
from ptctr_vio.nodes.pictures import Pictures
from ptctr_vio.nodes.runtime import Shell, input_qos, message_class

DEPTH = 500  # Messages that may wait on each topic; the oldest then give way.
PICTURES = 4
MAX_CLOUD_BYTES = 2_000_000
BACKLOG = 16  # While more messages than this are taken, others arrive that were sent among them.
MOST_WAITING = 20 * DEPTH
LONGEST_DOZE_S, BATCH_S, LULL_S = 0.04, 0.15, 0.002

Arrival = tuple[int, str, Stamped | str]  # When it was sent, its topic, and it or its fault.


class Inbox:
    """Messages are only collected, until few are left, and then delivered in order of sending."""

    def __init__(
        self,
        node: Shell,
        settings: LocalizerSettings,
        deliver: Callable[[str, Stamped | str], None],
    ) -> None:
        self._node, self._deliver = node, deliver
        self._queues: dict[str, list[Arrival]] = {}
        self._waiting, self._is_latched = 0, False
        self.received, self._is_lossless = 0, settings.reliable_inputs
        qos = input_qos(DEPTH, settings.reliable_inputs)
        fast = input_qos(4 * DEPTH, settings.reliable_inputs)  # Two seconds at 1 kHz.
        self._subscriptions = {
            topic: self._subscribe(topic, fast if topic == RawImu.topic else qos)
            for topic in LOCALIZER_INPUTS
        }
        self._dozing = {each for name, each in self._subscriptions.items() if name != "landmarks"}
        self._batch_s = max(min(BATCH_S, settings.max_delay / 2.0), LONGEST_DOZE_S)
        self._batched_s, self._has_imu = 0.0, False
        self.pictures: Pictures | None = None
        if settings.map or settings.uses_ground:
            self.pictures = Pictures(node, PICTURES, settings.reliable_inputs, self._collect)

    def hears(self, topic: str) -> bool:
        subscription = self._subscriptions[topic]
        if hasattr(subscription, "get_publisher_count"):
            return subscription.get_publisher_count() > 0
        return self._node.count_publishers(subscription.topic_name) > 0

    def follow_publishers(self, has_started: bool) -> None:
        if self.pictures is not None:
            self.pictures.follow_publishers()
        if not (has_started or self._is_latched):
            self._catch_latched_camera_info()

    def _catch_latched_camera_info(self) -> None:
        """A calibration published once, before this node began, needs a matching durability."""
        latched = DurabilityPolicy.TRANSIENT_LOCAL
        name = self._node.resolve_topic_name("camera_info")
        for publisher in self._node.get_publishers_info_by_topic(name):
            offered = publisher.qos_profile
            if offered.durability == latched:
                self._is_latched = True
                qos = QoSProfile(depth=1, reliability=offered.reliability, durability=latched)
                self._subscribe("camera_info", qos)
                return

    def serve(self, timeout_s: float, is_awaited: bool) -> None:
        """Sleep until something comes, and deal with all that has. A flood may take many calls.

        Unless a frame ``is_awaited`` for its other inputs, only landmarks are worth waking for.
        """
        deadline_s = monotonic() + timeout_s
        if self._waiting or is_awaited:
            taken = self._node.spin(0.0 if self._waiting else timeout_s)
        else:
            taken = self._doze(timeout_s)
        backlog = 0 if self._is_lossless else BACKLOG
        while taken > backlog and monotonic() < deadline_s:
            taken = self._node.spin(LULL_S if self._is_lossless and self._waiting > 3 else 0.0)
        is_pouring = taken > backlog and self._waiting < MOST_WAITING
        if is_pouring and self._is_lossless:  # A simulator's order must hold exactly, and it waits.
            return
        # While they still pour in, one topic's newest must not overtake another's unread ones.
        newest = (each[-1][0] for each in self._queues.values() if len(each) > BACKLOG)
        self.flush(min(newest, default=inf) if is_pouring else inf)

    def flush(self, until: float = inf) -> None:
        queues, self._queues, self._waiting = self._queues, {}, 0
        self._has_imu |= "imu" in queues
        for sent, topic, sample in heapq.merge(*queues.values(), key=lambda arrival: arrival[0]):
            if sent > until:
                self._hold(sent, topic, sample)
            else:
                self.received += 1
                self._deliver(topic, sample)

    def _doze(self, timeout_s: float) -> int:
        """A message costs far less in a batch. Between batches, `odom` needs the attitude."""
        spinner = self._node.spinner
        is_woken = spinner.doze(min(timeout_s, LONGEST_DOZE_S), self._dozing)
        if is_woken or self._is_lossless or monotonic() - self._batched_s > self._batch_s:
            self._batched_s = monotonic()
            return spinner.spin(0.0)
        return spinner.empty(self._subscriptions["imu" if self._has_imu else RawImu.topic])

    def _hold(self, sent: int, topic: str, sample: Stamped | str) -> None:
        self._queues.setdefault(topic, []).append((sent, topic, sample))
        self._waiting += 1

    def _collect(self, topic: str, message: Any) -> None:
        self._hold(self._node.spinner.sent, topic, _decoded(topic, message))

    def _subscribe(self, topic: str, qos: QoSProfile) -> Subscription:
        # So that a cloud's size is known before it is unpacked, and see `imu.fields_of`.
        raw = topic in ("landmarks", "imu", RawImu.topic)
        return self._node.subscription(topic, TYPES[topic], partial(self._collect, topic), qos, raw)


def _decoded(topic: str, message: Any) -> Stamped | str:
    try:
        if topic == "landmarks":
            if len(message) > MAX_CLOUD_BYTES:
                raise BadMessage(f"larger than {MAX_CLOUD_BYTES // 10**6} MB")
            message = deserialize_message(message, message_class(LOCALIZER_INPUTS[topic]))
        return DECODERS[topic](message)
    except BadMessage as error:
        return str(error)
    except (RuntimeError, UnicodeDecodeError, struct.error):
        return "the message cannot be decoded"
