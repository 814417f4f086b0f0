//! Arithmetic on counts.

/// `None` if the counter fell by too little to have wrapped at 32 or 64 bits.
pub fn difference(now: u64, before: u64) -> Option<u64> {
    let mask = if now < before && before <= u32::MAX.into() { u32::MAX.into() } else { u64::MAX };
    Some(now.wrapping_sub(before) & mask).filter(|rise| now >= before || *rise <= mask / 2)
}

/// Whether it is over a twentieth.
pub fn is_notable(calls: u64, of_calls: u64) -> bool {
    calls > of_calls / 20
}
