"""The camera in the filter: its keyframes, its measured step, and the update by that step."""
