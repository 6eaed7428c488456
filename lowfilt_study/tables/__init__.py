"""Tables of measurements, read as people really save them.

A file goes through `decoding` (bytes to text), `header` (which line, which delimiter), `selection`
with `time_column` (which columns), and `rows` with `skipping` (text to cells); a DataFrame through
`frames`. Both end in `measurements`, which reads the cells with `numerals`, `halves`, `times` and
`dates`, and checks them with `disguises` and `order`. Evidence comes from `recognition` (cells) and
`vocabulary` (names).

One rule holds throughout. A table is refused only if it is wrong, or has two likely readings. On a
mere suspicion it is read as it stands, and a note names the flag for the other reading.
"""

from lowfilt_study.tables.dialect import Dialect
from lowfilt_study.tables.files import read_table
from lowfilt_study.tables.frames import from_frame
from lowfilt_study.tables.measurements import Measurements

__all__ = ["Dialect", "Measurements", "from_frame", "read_table"]
