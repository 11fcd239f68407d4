"""Telling, without reading pixels, that a TIFF holds less than its header claims."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

#: By TIFF's code, the most that a compression can shrink data: none, LZW, deflate twice,
#: PackBits, LZMA and Zstandard. Those for pictures have no such limit.
_BEST_RATIOS = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64, 34925: 8192, 50000: 32768}


@contextmanager
def complaints() -> Iterator[list[str]]:
    """tifffile only logs that a file is damaged, and goes on with what it can read."""
    errors: list[str] = []
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.ERROR:
            message = record.getMessage()
            if "TiffTag" not in message:  # a maker's odd tag does not harm the pixels
                errors.append(message)
        return record.thread != thread

    logger.filters.insert(0, note)  # ahead of an enclosing block's, which would swallow the record
    try:
        yield errors
    finally:
        logger.removeFilter(note)


def is_cut_short(file: Any, series: Any) -> bool:
    """Whether the pixels of any page that the series has are not all there."""
    key = series.keyframe
    size = key.parent.filehandle.size
    if series.dataoffset is not None and not series.is_multifile:
        return bool(series.dataoffset + series.nbytes > size)
    claimed = math.prod(key.chunks) * key.bitspersample // 8  # bytes in a strip or tile
    if claimed > size * _BEST_RATIOS.get(key.compression, math.inf):
        return True
    if series.kind == "generic" and (file.imagej_metadata or {}).get("images", 1) > len(series):
        return True
    try:
        pages = list(series)
    except IndexError:
        return True
    return len(pages) * key.size < series.size or any(
        _lacks_pixels(page, math.prod(key.chunked)) for page in pages if page is not None
    )


def _lacks_pixels(page: Any, segments: int) -> bool:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=0) > page.parent.filehandle.size:
        return True
    return len(page.dataoffsets) < segments and not page.keyframe.is_contiguous
