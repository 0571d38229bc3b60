"""The bytes of one variable of a version 5 MAT-file, inflated a block at a time."""

import struct
import zlib
from typing import BinaryIO

from verifstab import budget
from verifstab.errors import InputError
from verifstab.limits import MAX_FILE_BYTES, MAX_PACKING_RATIO

_BLOCK = 1 << 16


class Allowance:
    """How much may be inflated from one file, counting what is inflated again after going back."""

    def __init__(self, file_size: int) -> None:
        self._left = MAX_FILE_BYTES // 2 + MAX_PACKING_RATIO * file_size

    def spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise InputError(
                f"it unpacks past the limit of {MAX_PACKING_RATIO} times its size; save only what is needed"
            )


class Stream:
    """Random access that is cheap going forwards. Raises ValueError or zlib.error on damage."""

    def __init__(
        self, file: BinaryIO, start: int, length: int, order: str, compressed: bool, allowance: Allowance
    ) -> None:
        self.order, self._allowance = order, allowance
        self._file, self._start, self._length, self._compressed = file, start, length, compressed
        self._verified = not compressed
        self.release()

    def release(self) -> None:
        """Go back to the start, and give up the memory that inflating takes."""
        self._inflater = zlib.decompressobj() if self._compressed else None
        self._consumed, self._block_start, self._block = 0, 0, b""

    def read(self, offset: int, count: int) -> bytes:
        if self._compressed:
            data = self._inflated(offset, count)
        else:
            self._file.seek(self._start + offset)
            data = self._file.read(max(0, min(count, self._length - offset)))
        if len(data) < count:
            raise ValueError("a variable ends too soon")
        return data

    def tag(self, offset: int) -> tuple[int, int, int, int]:
        """The element at `offset`: its type, where its data start, their length, and where the next one starts."""
        kind, length = struct.unpack(self.order + "II", self.read(offset, 8))
        if kind >> 16:  # up to four bytes of data share the tag
            if kind >> 16 > 4:
                raise ValueError("a short element is too long")
            return kind & 0xFFFF, offset + 4, kind >> 16, offset + 8
        return kind, offset + 8, length, offset + 8 + length + -length % 8

    def verify(self) -> None:
        """Inflate to the end, since only the checksum there tells a damaged number from a sound one."""
        if self._verified:
            return
        _, start, length, _ = self.tag(0)
        while self._advance():
            pass
        # Some writers leave out the end of the stream, which is harmless where every byte has arrived.
        if not (self._inflater and self._inflater.eof) and self._block_start != start + length:
            raise ValueError("a compressed variable ends too soon")
        self._verified = True

    def _inflated(self, offset: int, count: int) -> bytes:
        if offset < self._block_start:
            self.release()
        pieces = []
        while True:
            skipped = offset - self._block_start
            pieces.append(self._block[max(0, skipped) : max(0, skipped + count)])
            if skipped + count <= len(self._block) or not self._advance():
                return b"".join(pieces)

    def _advance(self) -> bool:
        assert self._inflater is not None
        self._block_start, self._block = self._block_start + len(self._block), b""
        if self._block_start > MAX_FILE_BYTES:
            raise InputError(f"a variable unpacks past the limit of {MAX_FILE_BYTES:,} bytes; save only what is needed")
        while not self._block and not self._inflater.eof:
            budget.check()
            packed = self._inflater.unconsumed_tail
            if not packed:
                self._file.seek(self._start + self._consumed)
                packed = self._file.read(min(_BLOCK, self._length - self._consumed))
                self._consumed += len(packed)
            self._block = self._inflater.decompress(packed, _BLOCK)
            if not packed:
                break
        self._allowance.spend(len(self._block))
        return bool(self._block)
