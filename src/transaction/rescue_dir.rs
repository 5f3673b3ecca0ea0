//! Where pawl keeps a copy of a user's file that is in its way: one that changed after a crash and
//! blocks the rollback, or one that a command with no undo is about to replace.

use std::path::PathBuf;
use std::sync::Arc;

use crate::base::checksum::hashed_name;
use crate::base::{ErrorKind, Monitor, Result};
use crate::disk::{Attributes, DiskOpener, FileKind, Root, TargetPath};

use super::path_state::PathState;

const RESCUE_FOLDER: &str = "rescued";

/// A folder of this machine. Each commit gets one of its own below it, when it first needs one.
#[derive(Debug, Clone)]
pub struct RescueDir {
    pub disk_opener: Arc<dyn DiskOpener>,
    pub host_path: PathBuf,
}

fn rescue_folder_for(token: &str) -> TargetPath {
    TargetPath::from_static(RESCUE_FOLDER).join_unchecked(hashed_name(token))
}

impl RescueDir {
    /// Copies files and links durably, each under its own path. Returns where the copies are, as
    /// messages give it.
    pub fn save_copies(
        &self,
        token: &str,
        root: &Root,
        paths: &[TargetPath],
    ) -> Result<Vec<String>> {
        let here = Root::from(self.disk_opener.open_or_create(&self.host_path)?);
        let mut copies = Vec::new();
        for path in paths {
            copies.push(here.display_path(&Self::copy_one(&here, token, root, path)?));
        }
        here.flush_volume(&TargetPath::default())?;
        Ok(copies)
    }

    fn copy_one(here: &Root, token: &str, root: &Root, path: &TargetPath) -> Result<TargetPath> {
        let monitor = Monitor::default();
        let wanted = rescue_folder_for(token).join_unchecked(path.as_str().replace(':', ""));
        make_private_folders(here, &wanted)?;
        let state = PathState::read_from_disk(root, path, &monitor)?;
        // An earlier try may have left this copy, part of it, or the file as it was then.
        let mut to = wanted.clone();
        let mut number = 1;
        while here.exists(&to)? && PathState::read_from_disk(here, &to, &monitor)? != state {
            number += 1;
            to = wanted.parent().join_unchecked(format_args!("{}.{number}", wanted.name()));
        }
        match (&state, root.stat(path)?) {
            _ if here.exists(&to)? => {}
            (PathState::Link(destination), _) => here.make_link(&to, destination)?,
            (PathState::File(_), Some(found)) => {
                let mode = found.attributes.mode.map(|mode| mode & 0o777);
                let attributes = Attributes { mode, ..found.attributes };
                let mut from = root.open_file(path)?;
                here.create(&to, &attributes, |file| Ok(monitor.copy(&mut from, file)?))
                    .inspect_err(|_| _ = here.remove_file(&to))?;
            }
            _ => {}
        }
        Ok(to)
    }

    /// The folder of a commit's files and their paths in it, if it has any.
    pub(super) fn list_rescued_files(&self, token: &str) -> Result<Option<(String, Vec<String>)>> {
        let here = match self.disk_opener.open(&self.host_path) {
            Err(error) if error.kind == ErrorKind::NotFound => return Ok(None),
            disk => Root::from(disk?),
        };
        let top = rescue_folder_for(token);
        let mut files = Vec::new();
        let mut pending = vec![top.clone()];
        while let Some(path) = pending.pop() {
            match here.kind(&path)? {
                None => {}
                Some(FileKind::Folder) => {
                    pending.extend(here.list(&path)?.iter().map(|name| path.join_unchecked(name)))
                }
                Some(_) => files.extend(path.strip_prefix(&top).map(str::to_owned)),
            }
        }
        files.sort_unstable();
        Ok((!files.is_empty()).then(|| (here.display_path(&top), files)))
    }
}

/// A file may be a secret that only the mode of its folder protected.
fn make_private_folders(here: &Root, file: &TargetPath) -> Result<()> {
    let owner = here.stat(&TargetPath::default())?.and_then(|top| top.attributes.owner);
    let folders: Vec<_> = file.ancestors().collect();
    for folder in folders.iter().rev() {
        if !here.is_folder(folder)? {
            here.make_folder(folder)?;
            here.set_folder_attributes(
                folder,
                &Attributes { owner, ..Attributes::with_mode(0o700) },
            )?;
        }
    }
    Ok(())
}
