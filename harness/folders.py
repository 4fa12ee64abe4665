"""Where the checkout, the reference data and the benchmarks' results are."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
OUT = ROOT / "runs" / "bench"
