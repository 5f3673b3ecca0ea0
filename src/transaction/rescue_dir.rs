//! Saves copies of a user's files before pawl overwrites or deletes them: files that changed after
//! a crash and block the rollback, and files that a command with no undo is about to replace.

use std::path::PathBuf;
use std::sync::Arc;

use crate::base::checksum::hashed_name;
use crate::base::{ErrorKind, Monitor, Result};
use crate::disk::{Attributes, DiskOpener, FileKind, Root, TargetPath};

use super::path_state::PathState;

const RESCUE_FOLDER: &str = "rescued";

/// The place on this machine where rescued files go, usually the data folder.
///
/// Each commit that rescues a file gets its own subfolder of `rescued/` there, named after its
/// token. pawl never deletes the copies.
#[derive(Debug, Clone)]
pub struct RescueDir {
    pub disk_opener: Arc<dyn DiskOpener>,
    pub host_path: PathBuf,
}

fn rescue_folder_for(token: &str) -> TargetPath {
    TargetPath::from_static(RESCUE_FOLDER).join_unchecked(hashed_name(token))
}

impl RescueDir {
    /// Copies files and links from `root`, keeping their paths, and flushes the copies. Returns the
    /// display path of each copy.
    pub fn save_copies(
        &self,
        token: &str,
        root: &Root,
        paths: &[TargetPath],
    ) -> Result<Vec<String>> {
        let rescue_root = Root::from(self.disk_opener.open_or_create(&self.host_path)?);
        let mut copies = Vec::new();
        for path in paths {
            copies.push(rescue_root.display_path(&Self::copy_one(
                &rescue_root,
                token,
                root,
                path,
            )?));
        }
        rescue_root.flush_volume(&TargetPath::default())?;
        Ok(copies)
    }

    /// Copies one file or link, unless an identical copy exists. Returns the path of the copy.
    fn copy_one(
        rescue_root: &Root,
        token: &str,
        root: &Root,
        path: &TargetPath,
    ) -> Result<TargetPath> {
        let monitor = Monitor::default();
        // A drive such as `D:` becomes a folder named `D`.
        let first_choice = rescue_folder_for(token).join_unchecked(path.as_str().replace(':', ""));
        make_private_folders(rescue_root, &first_choice)?;
        let state = PathState::read_from_disk(root, path, &monitor)?;
        // An earlier attempt may have left a partial copy, or a copy of older contents. Those are
        // never overwritten: the new copy gets a numbered name.
        let mut copy = first_choice.clone();
        let mut number = 1;
        while rescue_root.exists(&copy)?
            && PathState::read_from_disk(rescue_root, &copy, &monitor)? != state
        {
            number += 1;
            copy = first_choice
                .parent()
                .join_unchecked(format_args!("{}.{number}", first_choice.name()));
        }
        let stat = root.stat(path)?;
        if rescue_root.exists(&copy)? {
            return Ok(copy);
        }
        match (&state, stat) {
            (PathState::Link(destination), _) => rescue_root.make_link(&copy, destination)?,
            (PathState::File(_), Some(stat)) => {
                let mode = stat.attributes.mode.map(|mode| mode & 0o777);
                let attributes = Attributes { mode, ..stat.attributes };
                let mut original = root.open_file(path)?;
                rescue_root
                    .create(&copy, &attributes, |file| Ok(monitor.copy(&mut original, file)?))
                    .inspect_err(|_| _ = rescue_root.remove_file(&copy))?;
            }
            _ => {}
        }
        Ok(copy)
    }

    /// Returns the display path of a commit's rescue folder and the sorted paths of the files in
    /// it, or `None` if the commit rescued nothing.
    pub(super) fn list_rescued_files(&self, token: &str) -> Result<Option<(String, Vec<String>)>> {
        let rescue_root = match self.disk_opener.open(&self.host_path) {
            Err(error) if error.kind == ErrorKind::NotFound => return Ok(None),
            disk => Root::from(disk?),
        };
        let folder = rescue_folder_for(token);
        let mut files = Vec::new();
        let mut pending = vec![folder.clone()];
        while let Some(path) = pending.pop() {
            match rescue_root.kind(&path)? {
                None => {}
                Some(FileKind::Folder) => pending
                    .extend(rescue_root.list(&path)?.iter().map(|name| path.join_unchecked(name))),
                Some(_) => files.extend(path.strip_prefix(&folder).map(str::to_owned)),
            }
        }
        files.sort_unstable();
        Ok((!files.is_empty()).then(|| (rescue_root.display_path(&folder), files)))
    }
}

/// Creates the folders above `file` with access for their owner only. The file may be a secret that
/// was protected only by the mode of its original folder.
fn make_private_folders(rescue_root: &Root, file: &TargetPath) -> Result<()> {
    let owner = rescue_root.stat(&TargetPath::default())?.and_then(|stat| stat.attributes.owner);
    let folders: Vec<_> = file.ancestors().collect();
    for folder in folders.iter().rev() {
        if !rescue_root.is_folder(folder)? {
            rescue_root.make_folder(folder)?;
            rescue_root.set_folder_attributes(
                folder,
                &Attributes { owner, ..Attributes::with_mode(0o700) },
            )?;
        }
    }
    Ok(())
}
