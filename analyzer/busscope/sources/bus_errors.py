"""Other tools' accounts of an error frame, put into SocketCAN's encoding (linux/can/error.h)."""

from __future__ import annotations

import numpy as np

from busscope.batch import Array
from busscope.sources import vector_errors

_LOST_ARBITRATION, _CONTROLLER, _PROTOCOL, _TRANSCEIVER, _NO_ACK, _BUS_ERROR = 0x02, 0x04, 0x08, 0x10, 0x20, 0x80
_ALL_CLASSES = 0x3FF

# By `ErrorType` of ASAM MDF bus logging: unknown, bit, form, stuff, CRC, ACK.
_CLASSES = _BUS_ERROR | np.array([0, _PROTOCOL, _PROTOCOL, _PROTOCOL, _PROTOCOL, _NO_ACK], np.uint32)
_VIOLATIONS = np.array([0, 0x01, 0x02, 0x04, 0, 0], np.uint8)
_PLACES = np.array([0, 0, 0, 0, 0x08, 0], np.uint8)


def from_error_type(codes: Array) -> tuple[Array, Array]:
    """The id and the 8 data bytes for each value of MDF's `ErrorType`."""
    codes = np.where(codes < len(_CLASSES), codes, 0)
    data = np.zeros((len(codes), 8), np.uint8)
    data[:, 2], data[:, 3] = _VIOLATIONS[codes], _PLACES[codes]
    return _CLASSES[codes], data


def from_vector(valid: Array, code: Array, extended: Array) -> tuple[Array, Array]:
    """The same for Vector's error registers, by the rules for an ASC line so that the two formats agree."""
    kinds, rows = np.unique((valid & 3).astype(np.uint32) << 16 | (extended & 0x1F) << 8 | code, return_inverse=True)
    texts = (f"Flags = 0x{kind >> 16:x} CodeExt = 0x{kind >> 8 & 0xFF:x} Code = 0x{kind & 0xFF:x}" for kind in kinds)
    classes, details = zip(*map(vector_errors.encode, texts), strict=True)
    return np.array(classes, np.uint32)[rows], np.frombuffer(b"".join(details), np.uint8).reshape(-1, 8)[rows]


def already_encoded(ids: Array, data: Array) -> Array:
    """Which error frames hold SocketCAN's own classes and details, as python-can stores them in any format.

    Other writers put the id and payload of the spoilt message there, which would read as a bus-off that never was.
    """
    fits = (ids != 0) & (ids <= _ALL_CLASSES) & (data[:, 5] == 0)
    for byte, owner in enumerate((_LOST_ARBITRATION, _CONTROLLER, _PROTOCOL, _PROTOCOL, _TRANSCEIVER)):
        fits &= (data[:, byte] == 0) | (ids & owner != 0)
    return np.asarray(fits)
