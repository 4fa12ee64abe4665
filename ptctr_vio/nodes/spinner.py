"""Waits for a node's messages, at a fraction of what rclpy's executor costs.

That one builds a new wait set and a task for each message. This keeps one wait set, empties every
queue that is ready, and leaves the rest, such as services, to the executor.
"""

from collections.abc import Collection
from time import monotonic
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

from ptctr_vio.core.measurements import SECOND

MOST = 64  # Subscriptions of one node, and as many clients and services.
EVENTS_EVERY_S = 1.0  # Such as the warning of a publisher whose QoS does not fit.


class Withheld(ReentrantCallbackGroup):
    """Its subscriptions are hidden from the executor."""

    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription)


class Spinner:
    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._set = rclpy_implementation.WaitSet(MOST, 0, 0, MOST, MOST, 0, node.context.handle)
        self._events_s = monotonic()
        self.group = Withheld()
        self.sent = 0  # When the message in hand was sent.
        self.waited_s = 0.0

    def spin(self, timeout_s: float) -> int:
        """Returns how many messages it took."""
        subscriptions = list(self._node.subscriptions)
        heard, is_called = self._wait(subscriptions, timeout_s)
        taken = sum(self.empty(each) for each in subscriptions if each.handle.pointer in heard)
        if is_called or monotonic() - self._events_s > EVENTS_EVERY_S:
            self._events_s = monotonic()
            self._executor.spin_once(0.0)
        return taken

    def doze(self, timeout_s: float, dozing: Collection[Subscription]) -> bool:
        """Wait for anything but those subscriptions, and tell whether it came."""
        others = [each for each in self._node.subscriptions if each not in dozing]
        return any(self._wait(others, timeout_s))

    def _wait(self, subscriptions: list[Subscription], timeout_s: float) -> tuple[Any, Any]:
        """Return the subscriptions that are ready, and any service or client."""
        self._set.clear_entities()
        for subscription in subscriptions:
            self._set.add_subscription(subscription.handle)
        for service in self._node.services:
            self._set.add_service(service.handle)
        for client in self._node.clients:
            self._set.add_client(client.handle)
        started_s, ready = monotonic(), self._set.get_ready_entities
        self._set.wait(max(round(timeout_s * SECOND), 0))
        self.waited_s += monotonic() - started_s
        return ready("subscription"), ready("service") or ready("client")

    def empty(self, subscription: Subscription) -> int:
        """At most one queue's worth, so that a flood starves nothing else."""
        count, depth = 0, max(subscription.qos_profile.depth, 1)
        while count < depth and subscription in self._node.subscriptions:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                break
            count, self.sent = count + 1, taken[1]["source_timestamp"]
            subscription.callback(taken[0])
        return count
