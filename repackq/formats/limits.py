"""How large an input may be. Each limit is checked before the memory is taken."""

from repackq.errors import InputError

QUBITS = 65_536
MODES = 2_048
"""Spin orbitals of a fermionic operator."""
LADDERS = 16
"""Ladder operators in one product, which maps to as many as 2^16 strings."""
TERMS = 50_000_000
BYTES = 2 << 30
"""Of a file once unpacked, and of the bit-packed table of its terms."""
GATES = 5_000_000
"""Of a circuit, with its definitions and loops expanded."""
NESTING = 64
"""Of brackets, gate definitions and loops in a circuit."""

_PACKING_RATIO = 100
_ANY_RATIO_UP_TO = 128 << 20


def check(count: int, limit: int, what: str) -> None:
    """Refuses `count` of `what` if that is past the limit."""
    if count > limit:
        shown = f"{count:,}" if count < 10**30 else "more than 10^30"
        raise InputError(f"this takes {shown} {what}, and the limit is {limit:,}")


def check_table(terms: int, num_qubits: int) -> None:
    """Refuses a Hamiltonian that is too wide, too long or both."""
    check(num_qubits, QUBITS, "qubits")
    check(terms, TERMS, "terms")
    check(terms * num_qubits // 4, BYTES, f"bytes for {terms:,} terms on {num_qubits:,} qubits")


def check_unpacked(size: int, packed_size: int) -> None:
    """Refuses compressed data that grows too much."""
    limit = min(BYTES, max(_ANY_RATIO_UP_TO, _PACKING_RATIO * packed_size))
    if size > limit:
        raise InputError(
            f"it unpacks to more than {limit:,} bytes, the limit for a compressed file of its "
            f"size; uncompressed files may take {BYTES:,} bytes"
        )
