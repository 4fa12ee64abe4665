"""Pictures and their landmarks, which wait in a file until the whole flight has been seen."""

import pickle
from collections.abc import Iterator
from typing import IO

import cv2

from ptctr_vio.core import measurements as m


class Spool:
    def __init__(self, file: IO[bytes], quality: int) -> None:
        self._file, self._quality = file, quality
        self.stamps: list[int] = []

    def add(self, image: m.Image, landmarks: m.Landmarks) -> None:
        data = cv2.imencode(".jpg", image.grey, [cv2.IMWRITE_JPEG_QUALITY, self._quality])[1]
        pickle.dump((m.Jpeg(image.stamp, data.tobytes()), landmarks), self._file)
        self.stamps.append(image.stamp)

    def __iter__(self) -> Iterator[tuple[m.Jpeg, m.Landmarks]]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in self.stamps)
