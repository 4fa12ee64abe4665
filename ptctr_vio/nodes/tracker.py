"""The `tracker` node."""

import json
import sys
from math import inf
from time import monotonic
from typing import Any

from std_srvs.srv import Trigger

from ptctr_vio.camera import images
from ptctr_vio.configuration.settings import TrackerSettings
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.measurements import Jpeg, Landmarks
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.messages import decode, topics
from ptctr_vio.messages.encode import encode, stamped
from ptctr_vio.nodes.pictures import Pictures
from ptctr_vio.nodes.runtime import RosClasses, Shell, serve
from ptctr_vio.onboard.health import Level
from ptctr_vio.onboard.load import Load
from ptctr_vio.vision.pacer import Pacer

CHORES_S, QUIET_START_S = 0.25, 5.0
WAITING = 1  # A newer picture replaces one that waits.
FLAT_OUT = 0.9  # The share of its time from which pictures go unseen.


class TrackerNode(Shell):
    def __init__(self) -> None:
        super().__init__("tracker")
        self._settings = settings = self.read_settings(TrackerSettings)
        self._pacer, self._classes = Pacer(settings, images.unpacked), RosClasses()
        self._log, self._load = InputLog(self.journal.fault), Load(monotonic())
        self._remind_s = monotonic() + QUIET_START_S
        self._is_flat_out, self._reported_s = False, 0.0
        self._landmarks = self.publisher("landmarks", topics.POINT_CLOUD)
        self._tracks = self.publisher("tracks", topics.IMAGE, 1)
        self._diagnostics = self.publisher("/diagnostics", topics.DIAGNOSTICS)
        self._passed_on = {
            topic: self.publisher(f"~/{topic}", topics.TYPES[topic], 1)
            for topic in ("image", Jpeg.topic)
        }
        self._pictures = Pictures(self, WAITING, settings.reliable_inputs, self._on_image)
        self.create_service(Trigger, "~/ready", self._on_ready)

    def run(self) -> int:
        self.keep_doing({self._do_chores: CHORES_S}, self.spin)
        return 0

    def _on_ready(self, _: Any, response: Any) -> Any:
        """Tell whether all that listen for landmarks have been matched, and so will miss none."""
        listeners = self.count_subscribers(self._landmarks.topic_name)
        response.success = 0 < listeners <= self._landmarks.get_subscription_count()
        response.message = json.dumps(
            {"picture": self._pacer.last, "cloud": self._pacer.last_cloud}
        )
        return response

    def _do_chores(self) -> None:
        now_s, name = monotonic(), self._pictures.name
        self._pictures.follow_publishers()
        if now_s > self._remind_s:
            self.journal.warn(f"Waiting for images on {name} or {name}/compressed")
        self._load.watch(now_s, self.spinner.waited_s)
        is_flat_out = self._load.share > FLAT_OUT and self.is_in_real_time(
            self._settings.reliable_inputs
        )
        if (is_flat_out or self._is_flat_out) and now_s - self._reported_s >= 1.0:
            self._is_flat_out, self._reported_s = is_flat_out, now_s
            self._report()

    def _report(self) -> None:
        slow = Level.WARN, "The computer is too slow: pictures go unseen"
        level, text = slow if self._is_flat_out else (Level.OK, "Keeping up")
        busy = {"busy (%)": f"{100 * self._load.share:.0f}"}
        stamp = self.get_clock().now().nanoseconds
        self._diagnostics.publish(self.diagnostics(stamp, level, text, busy))

    def _on_image(self, topic: str, message: Any) -> None:
        picture, self._remind_s = decode.picture(message), inf
        output = self._passed_on[topic]
        if self._pacer.is_due(picture.stamp) and output.get_subscription_count():
            output.publish(message)
        try:
            landmarks = self._pacer.take(picture)
        except BadMessage as error:
            self._log.fault("image", str(error))
            return
        if landmarks is not None:
            self._publish(landmarks, message.header)

    def _publish(self, landmarks: Landmarks, header: Any) -> None:
        cloud = encode(self._classes, landmarks)
        cloud.header = header
        self._landmarks.publish(cloud)
        if self._tracks.get_subscription_count():
            drawing = self._pacer.tracker.drawing()
            picture = stamped(self._classes, topics.IMAGE, landmarks.stamp, header.frame_id)
            picture.height, picture.width = drawing.shape[:2]
            picture.encoding, picture.step = "bgr8", 3 * picture.width
            picture.data = self._classes.octets(drawing.tobytes())
            self._tracks.publish(picture)


def main() -> int:
    return serve("tracker", TrackerNode)


if __name__ == "__main__":
    sys.exit(main())
