"""Which keyframes look like a view: an inverted file with Hamming embedding.

After Jegou, Douze and Schmid (ECCV 2008). The words come from cross-polytope hashing, and not from
a trained vocabulary, so they suit any ground and are the same in every file.
"""

import hashlib

import numpy as np
from scipy.linalg import hadamard

from ptctr_vio.places.ground.views import View

WORDS = np.dtype([("word", "<u2"), ("signature", "<u8")])
INDEXED, ASKED = 250, 500  # Of a view's features, the largest.
PROBES = 3  # In each half of a word.
ALIKE_BITS = 9.0  # Signatures that differ by this many of their 64 bits give a vote of 1 / e.
_SIGNS = np.unpackbits(np.frombuffer(hashlib.sha256(b"ground").digest(), np.uint8)) * 2.0 - 1.0
_ROTATIONS = (_SIGNS.reshape(2, 128, 1) * hadamard(128)).astype(np.float32)
_BITS = np.unpackbits(np.arange(2**16, dtype="<u2").view(np.uint8)).reshape(-1, 16).sum(1, np.uint8)


def words_of(view: View) -> np.ndarray:
    words, signatures = _hashed(view, INDEXED, 1)
    return np.rec.fromarrays([words[:, 0], signatures], WORDS)


class WordIndex:
    def __init__(self, words: list[np.ndarray]) -> None:
        """Each keyframe is known by its place in this list, which `add` extends."""
        joined = np.concatenate([np.empty(0, WORDS), *words])
        order = np.argsort(joined["word"], kind="stable")
        self._words, self._signatures = joined["word"][order], joined["signature"][order]
        self._owners = np.repeat(np.arange(len(words), dtype=np.int32), [*map(len, words)])[order]
        self._count = len(words)

    def add(self, words: np.ndarray) -> None:
        words = words[np.argsort(words["word"], kind="stable")]
        at = self._words.searchsorted(words["word"])
        self._words = np.insert(self._words, at, words["word"])
        self._signatures = np.insert(self._signatures, at, words["signature"])
        self._owners = np.insert(self._owners, at, self._count)
        self._count += 1

    def keep(self, is_kept: np.ndarray) -> None:
        stays = is_kept[self._owners]
        self._words, self._signatures = self._words[stays], self._signatures[stays]
        self._owners = (np.cumsum(is_kept, dtype=np.int32) - 1)[self._owners[stays]]
        self._count = int(is_kept.sum())

    def votes(self, view: View) -> np.ndarray:
        """For each keyframe. A feature that many have counts for little."""
        words, signatures = _hashed(view, ASKED, PROBES)
        starts = self._words.searchsorted(words.ravel())
        counts = self._words.searchsorted(words.ravel(), "right") - starts
        at = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        askers = np.repeat(np.arange(len(words)), counts.reshape(words.shape).sum(axis=1))
        parts = _BITS[(self._signatures[at] ^ signatures[askers]).view("<u2")].reshape(-1, 4)
        distances = parts[:, 0] + parts[:, 1] + parts[:, 2] + parts[:, 3]
        near = np.flatnonzero(distances < 2.0 * ALIKE_BITS)
        weights, askers = np.exp(-((distances[near] / ALIKE_BITS) ** 2)), askers[near]
        weights /= np.sqrt(np.maximum(np.bincount(askers, weights), 1.0))[askers]
        return np.bincount(self._owners[at[near]], weights, self._count)


def _hashed(view: View, count: int, probes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's likeliest words, and its signature."""
    frames, descriptors = view.features
    chosen = descriptors[np.argsort(-np.abs(frames[:, 1]), kind="stable")[:count]]
    coarse, fine = (chosen - descriptors.sum(axis=0) / max(len(descriptors), 1)) @ _ROTATIONS
    halves = coarse.reshape(-1, 2, 64)
    nearest = np.argsort(np.concatenate([halves, -halves], axis=2), axis=2)[..., :probes]
    words = (128 * nearest[:, 0, :, None] + nearest[:, 1, None]).reshape(-1, probes**2)
    return words.astype("<u2"), np.packbits(fine[:, :64] > 0.0, axis=1).view("<u8").ravel()
