//! The memory of this process, as Linux sees it.

fn bytes(field: &str) -> Option<f64> {
    let text = std::fs::read_to_string("/proc/self/smaps_rollup").ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(field))?;
    Some(line.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0)
}

/// Resident bytes, once mimalloc has returned what is free.
pub fn resident() -> Option<f64> {
    release();
    bytes("Rss:")
}

/// The share of the resident bytes that lies on huge pages.
pub fn huge_share() -> Option<f64> {
    Some(bytes("AnonHugePages:")? / bytes("Rss:")?)
}

/// Makes mimalloc return free memory to the system.
pub fn release() {
    // SAFETY: the call has no precondition.
    unsafe { libmimalloc_sys::mi_collect(true) };
}
