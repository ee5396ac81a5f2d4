//! Which datapath is ours. Later versions must find what this one leaves, so none of this changes.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

#[derive(Debug, PartialEq, Eq)]
pub struct Identity {
    pub run_dir: PathBuf,
    pub name: String,
    /// The upcall address of the datapath's local vport, which carries no traffic. It is set by
    /// the request that creates the datapath, so no crash leaves one of ours unmarked. It is also
    /// the group of the tunnel devices.
    pub mark: u32,
}

impl Identity {
    pub fn of(run_dir: &Path) -> io::Result<Self> {
        let run_dir = resolve(&path::absolute(run_dir)?)?;
        let hash = fnv1a(run_dir.as_os_str().as_bytes());
        // The kernel gives sockets process ids and negative numbers: this range has neither.
        let mark = 0x4000_0000 | (hash >> 34) as u32;
        Ok(Self { run_dir, name: format!("troupe-{:08x}", hash as u32), mark })
    }
}

/// Follows the links in as much of an absolute path as exists.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    match (path.canonicalize(), path.parent().zip(path.file_name())) {
        (Err(error), Some((parent, name))) if error.kind() == io::ErrorKind::NotFound => {
            Ok(resolve(parent)?.join(name))
        }
        (resolved, _) => resolved,
    }
}

fn fnv1a(bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn name_and_mark_are_the_same_in_every_version() {
        let identity = Identity::of(Path::new("/no/such/troupe")).unwrap();
        assert_eq!((identity.name.as_str(), identity.mark), ("troupe-495e8c7b", 0x7ac3_52d4));
    }

    #[test]
    fn every_spelling_of_a_directory_has_one_identity_even_once_it_is_gone() {
        let root = tempfile::tempdir().unwrap();
        let (real, link) = (root.path().join("real"), root.path().join("link"));
        std::fs::create_dir_all(real.join("run")).unwrap();
        std::os::unix::fs::symlink(&real, &link).unwrap();
        let identity = Identity::of(&real.join("run")).unwrap();
        assert_eq!(Identity::of(&link.join("./run/")).unwrap(), identity);
        assert_ne!(Identity::of(&real).unwrap().name, identity.name);
        std::fs::remove_dir(real.join("run")).unwrap();
        assert_eq!(Identity::of(&link.join("run")).unwrap(), identity);
    }
}
