"""Former names, until their users import them from their new place."""

from bamlearn._persist.values import (
    Fields,
    read_labels,
    read_numbers,
    read_rows,
    write_labels,
    write_rows,
)

__all__ = ["Fields", "read_labels", "read_numbers", "read_rows", "write_labels", "write_rows"]
