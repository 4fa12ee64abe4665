"""A topic's messages as pictures, where those may be the packets of a video."""

import re
from typing import Any

from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.libraries import require
from ptctr_vio.messages.decode import picture

_VIDEO = re.compile(r"26[45]|hevc|avc", re.IGNORECASE)


class PictureDecoder:
    def __init__(self) -> None:
        self._video: Any = None

    def __call__(self, message: Any) -> list[m.Picture]:
        encoding = message.format if hasattr(message, "format") else message.encoding
        if not _VIDEO.search(encoding):
            if hasattr(message, "header") and not hasattr(message, "pts"):
                return [picture(message)]
            raise BadMessage(f"the video is '{encoding[:40]}', and only H.264 and H.265 are read")
        if self._video is None:
            require("a video", "av")
            from ptctr_vio.camera.video import PacketDecoder

            self._video = PacketDecoder()
        time = message.header.stamp if hasattr(message, "header") else message.timestamp
        stamp = time.sec * m.SECOND + time.nanosec
        return self._video.pictures(stamp, encoding, bytes(message.data))

    def rest(self) -> list[m.Picture]:
        """Those that the decoder still holds at the end."""
        return self._video.rest() if self._video else []
