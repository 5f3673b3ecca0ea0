//! Replaces one file with one rename.
//!
//! A rename is atomic by itself, so this needs no journal and no lock. It therefore works in a
//! folder that other users or programs share, and leaves nothing there for them to recover.

use super::commit::new_commit_token;
use super::content::Content;
use super::path_state::PathState;
use super::tree::Node;
use crate::base::atomic::TEMP_FILE_PREFIX;
use crate::base::{Monitor, Result};
use crate::disk::{Root, TargetPath};

/// Writes `node` at `path` if it is a file, and otherwise deletes `path`. Returns the new state.
pub fn replace_single_file(
    root: &Root,
    path: &TargetPath,
    node: &Node,
    monitor: &Monitor,
) -> Result<PathState> {
    let Node::File(content, attributes) = node else {
        return root.remove_file(path).map(|()| PathState::Absent);
    };
    let temp_path =
        path.parent().join_unchecked(format_args!("{TEMP_FILE_PREFIX}{}", new_commit_token()));
    let write = || -> Result<PathState> {
        Content::read_each(&[content], monitor, |_, reader| {
            root.create(&temp_path, attributes, |file| Ok(monitor.copy(reader, file)?)).map(drop)
        })?;
        root.flush(&temp_path)?;
        let state = PathState::read_from_disk(root, &temp_path, monitor)?;
        root.rename(&temp_path, path)?;
        Ok(state)
    };
    let state = write().inspect_err(|_| _ = root.remove_file(&temp_path))?;
    // Errors are ignored, because a write-only folder (a drop box) cannot be opened to be flushed.
    _ = root.flush(&path.parent());
    Ok(state)
}
