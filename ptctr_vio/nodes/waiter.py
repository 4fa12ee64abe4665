"""Waiting for and taking messages below rclpy's executor.

The executor rebuilds its wait set in Python for every message, which costs more than a frame's
solve. These are the calls that rclpy's own `wait_for_message` makes.
"""

from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node


class Unattended(ReentrantCallbackGroup):
    """The executor leaves this group's subscriptions alone."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Waiter:
    """Waits on the subscriptions and services that a node has now."""

    def __init__(self, node: Node, unattended: Unattended) -> None:
        self._subscriptions = [each.handle for each in node.subscriptions]
        self._services = [each.handle for each in node.services]
        self._unattended = {
            each.handle.pointer: each
            for each in node.subscriptions
            if each.callback_group is unattended
        }
        sizes = len(self._subscriptions), 0, 0, 0, len(self._services), 0
        self._set = rclpy_implementation.WaitSet(*sizes, node.context.handle)

    def wait(self, timeout_s: float) -> tuple[list[Any], bool]:
        """Return the unattended subscriptions that are ready, and whether the executor has work."""
        self._set.clear_entities()
        for subscription in self._subscriptions:
            self._set.add_subscription(subscription)
        for service in self._services:
            self._set.add_service(service)
        self._set.wait(max(round(timeout_s * 1e9), 0))
        ready = self._set.get_ready_entities("subscription")
        ours = [self._unattended[each] for each in ready if each in self._unattended]
        return ours, len(ours) < len(ready) or bool(self._set.get_ready_entities("service"))


def waiting(subscription: Any, limit: int) -> Iterator[tuple[Any, Any]]:
    """Take queued messages with their delivery info, without a turn of the executor for each."""
    for _ in range(limit):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken
