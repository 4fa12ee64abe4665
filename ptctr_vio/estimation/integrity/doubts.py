"""What the checks have concluded so far, in the form that outlasts a restart."""

from collections.abc import Mapping
from typing import NamedTuple

from ptctr_vio.estimation.fusion.camera.keyframes import Camera


class Verdict(NamedTuple):
    """On one source."""

    lapse: str | None = None  # The name of the `Lapse` for which it is distrusted.
    onset: int = 0
    proof: float = 0.0
    offset: complex = 0j  # Its last innovation, less what the filter strayed while it was silent.
    ratio: float = 1.0
    is_convicted: bool = False
    heard_at: int = 0


class Doubts(NamedTuple):
    """The defaults are those of a first start."""

    began: int = 0
    verdicts: Mapping[str, Verdict] = {}
    standing: Mapping[str, str] = {}  # Faults of the installation.
    has_camera: bool = True
    is_mount_sound: bool = False
    is_mount_suspect: bool = False
    is_scale_settled: bool = False
    is_map_disputed: bool = False
    map_proof: int = 0
    # Each covers a source that is not followed, and may be right.
    margin_share: float = 0.0
    gps_margin_m: float = 0.0
    ground_margin_m: float = 0.0
    map_offset_m: complex = 0j

    @property
    def distrusted(self) -> frozenset[str]:
        names = [name for name, verdict in self.verdicts.items() if verdict.lapse]
        return frozenset(names if self.has_camera else [*names, Camera.name])
