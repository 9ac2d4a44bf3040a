//! The Internet checksum's arithmetic.

/// The one's complement sum of big-endian words. It fits in 16 bits, and sums can be added.
#[inline]
pub(super) fn sum(bytes: &[u8]) -> u64 {
    // The sum does not depend on byte order (RFC 1071), and this form is vectorised.
    let (quads, rest) = bytes.as_chunks();
    let mut total = 0;
    for &quad in quads {
        total += u64::from(u32::from_le_bytes(quad));
    }
    for (place, &byte) in rest.iter().enumerate() {
        total += u64::from(byte) << (8 * place);
    }
    fold(total).swap_bytes().into()
}

#[inline]
pub(super) fn fold(sum: u64) -> u16 {
    let (sum, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let sum = sum + u32::from(carry);
    let (sum, carry) = (sum as u16).overflowing_add((sum >> 16) as u16);
    sum + u16::from(carry)
}

/// The field for a sum. To UDP a zero means no checksum, and 0xffff is the same number.
#[inline]
pub(super) fn complement(sum: u16) -> u16 {
    if sum == 0xffff { sum } else { !sum }
}
