//! Internal to troupe: the files that keep state across a restart.
//!
//! A file is a line `troupe KIND VERSION BOOT_ID`, then records. A record is its length, that
//! length inverted and its CRC-32C, as little-endian 32-bit words, then its bytes. A file is
//! replaced by renaming and otherwise only appended to, so a write that is cut short costs only
//! the record being written. Nothing is synced: the state is for outliving the process, and the
//! usual run directory does not outlive the host anyway.

use std::fs::{self, DirBuilder, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use metrics::{counter, describe_counter};

const FOLDER: &str = "state";
const FOLDER_MODE: u32 = 0o700;
const MAX_HEADER: u64 = 128;
const ERRORS: &str = "troupe_state_errors_total";
static CRC: crc::Crc<u32, crc::Table<16>> =
    crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_ISCSI);

/// The folder of state files in a run directory.
#[derive(Clone, Debug)]
pub struct Store {
    folder: PathBuf,
    boot_id: String,
}

impl Store {
    pub fn open(run_dir: &Path) -> io::Result<Self> {
        let folder = run_dir.join(FOLDER);
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(&folder)?;
        describe_counter!(ERRORS, "Failures to save state for a restart, or to read it back.");
        for operation in ["read", "write"] {
            counter!(ERRORS, "operation" => operation).increment(0);
        }
        let boot_id = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Ok(Self { folder, boot_id: boot_id.trim().to_owned() })
    }

    /// Deletes the files that troupe wrote, and the folder if that leaves it empty. False if there
    /// were none.
    pub fn remove(run_dir: &Path) -> io::Result<bool> {
        let folder = run_dir.join(FOLDER);
        let entries = match fs::read_dir(&folder) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(false);
            }
            entries => entries?,
        };
        let mut has_removed = false;
        for entry in entries {
            let path = entry?.path();
            if is_state_file(&path) {
                fs::remove_file(&path)?;
                has_removed = true;
            }
        }
        // A daemon that had nothing to save leaves the folder empty, with the mode that it gave it.
        if has_removed || folder.metadata()?.mode() & 0o777 == FOLDER_MODE {
            _ = fs::remove_dir(&folder);
        }
        Ok(has_removed)
    }

    /// The file `NAME.KIND`, whose records have the format `version`.
    pub fn file(&self, name: &str, kind: &'static str, version: u32) -> StateFile {
        let path = self.folder.join(format!("{name}.{kind}"));
        StateFile { path, kind, version, boot_id: self.boot_id.clone() }
    }
}

/// Whether a file is named as troupe names them, and starts with the line that goes with the name.
fn is_state_file(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(".new").or(name.strip_suffix(".damaged")).unwrap_or(&name);
    let Some((_, kind)) = name.rsplit_once('.') else { return false };
    let expected = format!("troupe {kind} ").into_bytes();
    let mut start = vec![0; expected.len()];
    path.symlink_metadata().is_ok_and(|file| file.is_file())
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == expected
}

#[derive(Clone, Debug)]
pub struct StateFile {
    path: PathBuf,
    kind: &'static str,
    version: u32,
    boot_id: String,
}

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub bytes: &'a [u8],
    /// Whether monotonic times in it still mean anything.
    pub is_from_this_boot: bool,
}

impl StateFile {
    /// Hands over each record. False if there is no file, or if it is damaged or `take` refuses a
    /// record: the file is then set aside and reported, and the caller discards what it took.
    pub fn read(&self, take: impl FnMut(Record<'_>) -> Result<(), String>) -> bool {
        let outcome = match File::open(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return false,
            file => file.and_then(|file| self.read_records(BufReader::new(file), take)),
        };
        let Err(error) = outcome else { return true };
        counter!(ERRORS, "operation" => "read").increment(1);
        let (path, aside) = (&self.path, self.path.with_added_extension("damaged"));
        match fs::rename(path, &aside) {
            Ok(()) => tracing::error!(
                "the saved state {path:?} is damaged ({error}); set aside as {aside:?}, starting without it"
            ),
            Err(cause) => tracing::error!(
                "the saved state {path:?} is damaged ({error}) and cannot be set aside ({cause}); starting without it"
            ),
        }
        false
    }

    /// Replaces the file, in one step, with the records that `fill` appends. A failure is
    /// reported, and leaves the old file.
    pub fn replace(
        &self,
        fill: impl FnOnce(&mut Appender) -> io::Result<()>,
    ) -> io::Result<Appender> {
        let draft = self.path.with_added_extension("new");
        let write = || {
            let mut file = BufWriter::with_capacity(64 << 10, File::create(&draft)?);
            writeln!(file, "troupe {} {} {}", self.kind, self.version, self.boot_id)?;
            let mut appender = Appender(file);
            fill(&mut appender)?;
            appender.flush()?;
            fs::rename(&draft, &self.path).map(|()| appender)
        };
        write().inspect_err(|error| {
            _ = fs::remove_file(&draft);
            self.report_write_failure(error);
        })
    }

    pub fn report_write_failure(&self, error: &io::Error) {
        counter!(ERRORS, "operation" => "write").increment(1);
        tracing::error!(
            "cannot save {:?}, so a restart would lose recent state: {error}",
            self.path
        );
    }

    pub fn delete(&self) {
        if is_state_file(&self.path) {
            _ = fs::remove_file(&self.path);
        }
    }

    fn read_records(
        &self,
        mut file: impl BufRead,
        mut take: impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> io::Result<()> {
        let mut bytes = Vec::new();
        file.by_ref().take(MAX_HEADER).read_until(b'\n', &mut bytes)?;
        let is_from_this_boot = self.check_header(&bytes).map_err(io::Error::other)?;
        loop {
            let mut words = [[0; 4]; 3];
            match file.read_exact(words.as_flattened_mut()) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(()),
                outcome => outcome?,
            }
            let [length, inverted, checksum] = words.map(u32::from_le_bytes);
            if length != !inverted {
                return Err(io::Error::other("a record has a wrong length"));
            }
            bytes.clear();
            if file.by_ref().take(length.into()).read_to_end(&mut bytes)? < length as usize {
                tracing::warn!(
                    "the last write to {:?} was cut short; using all before it",
                    self.path
                );
                return Ok(());
            }
            if CRC.checksum(&bytes) != checksum {
                return Err(io::Error::other("a record has a wrong checksum"));
            }
            take(Record { bytes: &bytes, is_from_this_boot }).map_err(io::Error::other)?;
        }
    }

    fn check_header(&self, line: &[u8]) -> Result<bool, String> {
        let line = std::str::from_utf8(line).ok().and_then(|line| line.strip_suffix('\n'));
        match line.unwrap_or_default().split(' ').collect::<Vec<_>>()[..] {
            ["troupe", kind, version, boot_id] if kind == self.kind => {
                if version.parse() == Ok(self.version) {
                    Ok(boot_id == self.boot_id)
                } else {
                    Err(format!(
                        "its format is version {version:?}, and this troupe reads {}",
                        self.version
                    ))
                }
            }
            _ => Err("its first line is not troupe's".to_owned()),
        }
    }
}

/// The end of a state file. After a failure, replace the file.
#[derive(Debug)]
pub struct Appender(BufWriter<File>);

impl Appender {
    /// The record comes back whole or not at all.
    pub fn append(&mut self, record: &[u8]) -> io::Result<()> {
        let length = u32::try_from(record.len()).map_err(io::Error::other)?;
        let words = [length, !length, CRC.checksum(record)].map(u32::to_le_bytes);
        self.0.write_all(words.as_flattened())?;
        self.0.write_all(record)
    }

    /// From here on the records survive the process. It costs one `write`.
    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests;
