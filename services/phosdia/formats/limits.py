"""Bounds on what a user's file may cost. Each lies far above real use; docs/inputs.md states them."""

from pathlib import Path

from phosdia.errors import InputError

MAX_INFLATION, ALWAYS_INFLATED_BYTES = 200, 32 << 20
MAX_ARRAY_BYTES, MAX_SCAN_BYTES, MAX_PEAKS_A_BYTE = 64 << 20, 128 << 20, 8
MAX_GROUP_BYTES, MAX_GROUP_REFERENCES = 16 << 10, 50
MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS = 256 << 20, 5_000_000
MAX_SETTINGS_BYTES, MAX_SETTINGS_DEPTH = 256 << 10, 20


def check_inflation(path: Path, packed_bytes: int, inflated_bytes: int) -> None:
    if inflated_bytes > max(ALWAYS_INFLATED_BYTES, MAX_INFLATION * packed_bytes):
        raise InputError(
            "FILE_TOO_LARGE",
            f"{path} inflates to over {MAX_INFLATION} times its size, which real data does not. "
            "If it is sound, give it uncompressed.",
        )
