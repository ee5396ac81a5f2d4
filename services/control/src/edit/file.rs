//! Replaces the configuration file in one step.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use super::{Change, document};

/// The new contents, on disk beside the file. Dropping this leaves the file as it was.
pub struct PendingSave {
    path: PathBuf,
    replacement: NamedTempFile,
    /// Locked, so that two saves cannot both start from the same contents.
    folder: File,
}

impl PendingSave {
    pub fn prepare(path: &Path, change: &Change) -> Result<Self> {
        // A symbolic link stays one.
        let path = fs::canonicalize(path)?;
        let parent = path.parent().context("it is not a file")?;
        let folder = File::open(parent)?;
        folder.lock()?;

        let metadata = fs::metadata(&path)?;
        ensure!(metadata.is_file(), "it is not a regular file");
        let text = String::from_utf8(fs::read(&path)?).ok().filter(|text| !text.contains('\0'));
        let text =
            text.context("--save edits only UTF-8; convert the file, or edit it yourself")?;
        let text = document::edited(&text, change)?;

        let mut replacement = tempfile::Builder::new().prefix(".troupe-").tempfile_in(parent)?;
        replacement.write_all(text.as_bytes())?;
        let file = replacement.as_file();
        fchown(file, Some(metadata.uid()), Some(metadata.gid()))
            .context("cannot keep its owner")?;
        file.set_permissions(metadata.permissions())?;
        file.sync_all()?;
        Ok(Self { path, replacement, folder })
    }

    pub fn commit(self) -> Result<()> {
        self.replacement.persist(&self.path)?;
        Ok(self.folder.sync_all()?)
    }
}
