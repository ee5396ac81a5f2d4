//! The checks that many settings share.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use humantime::format_duration;
use troupe_vocabulary::MacAddr;

use crate::error::{Result, ensure};

/// Bounds every timer, so that no deadline can overflow.
const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);
/// What `sockaddr_un` holds.
const MAX_SOCKET_PATH: usize = 107;

/// Checks every element of the list under `key`.
pub(crate) fn each<'a, T>(
    key: &str,
    items: &'a [T],
    name: fn(&T) -> Option<&str>,
    mut check: impl FnMut(&'a T) -> Result,
) -> Result {
    items.iter().enumerate().try_for_each(|(index, item)| {
        check(item).map_err(|error| error.in_item(index, name(item)).under(key))
    })
}

pub(crate) fn within<T: PartialOrd + Display>(
    key: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result {
    let (least, most) = (range.start(), range.end());
    ensure!(range.contains(&value), key, "must be from {least} to {most}, not {value}");
    Ok(())
}

pub(crate) fn at_most(key: &str, count: usize, limit: usize) -> Result {
    ensure!(count <= limit, key, "there are {count}, and the limit is {limit}");
    Ok(())
}

pub(crate) fn duration(key: &str, value: Duration, least: Duration) -> Result {
    let is_in_range = (least..=MAX_DURATION).contains(&value);
    let [least, most, value] = [least, MAX_DURATION, value].map(format_duration);
    ensure!(is_in_range, key, "must be from {least} to {most}, not {value}");
    Ok(())
}

pub(crate) fn unicast(key: &str, mac: Option<MacAddr>) -> Result {
    let Some(mac) = mac else { return Ok(()) };
    ensure!(!mac.is_multicast(), key, "{mac} is a multicast address: its first byte is odd");
    ensure!(mac != MacAddr::ZERO, key, "must not be all zeros");
    Ok(())
}

pub(crate) fn socket_path(path: &Path) -> Result {
    let bytes = path.as_os_str().as_encoded_bytes();
    if bytes.len() > MAX_SOCKET_PATH || bytes.contains(&0) {
        let rule = format!("a socket's path has at most {MAX_SOCKET_PATH} bytes and no NUL");
        return Err(format!("there can be no socket at {path:?}: {rule}").into());
    }
    Ok(())
}
