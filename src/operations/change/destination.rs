//! The write pipeline for a folder or an image that is not a target.
//!
//! `unpack`, `mirror`, `pack`, `index` and `checksum` describe their output on a tree, and a
//! [`Destination`] checks and writes it, either in the same transaction as an install or with one
//! rename for each file. There is no undo here. Instead, any file that would be replaced or deleted,
//! and that pawl did not write, is first copied and named.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use serde::Serialize;
use tempfile::TempDir;

use crate::base::checksum::Algorithm;
use crate::base::location::{ImagePath, real_path_with_partition};
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, Warning, text};
use crate::disk::{FileKind, Root, TargetPath, WriteLock};
use crate::ledger::Store;
use crate::operations::open::{Environment, recover};
use crate::systems::publishing::MIRROR_MANIFEST_FILE;
use crate::transaction::{
    self, Commit, CommitObserver, Content, Node, PathState, RescueDir, SpaceRequirement,
    StagingPlan, Strategy, Tree, WrittenStates,
};

/// How a destination is opened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DestinationAccess {
    /// To see what a change would do. A missing folder counts as empty, and is not created.
    Preview,
    /// Fails at once if another program holds the destination.
    Write,
    /// Takes no lock and recovers nothing, and so allows only [`Destination::replace_each`].
    Unlocked,
}

/// A user's file that was replaced or deleted, and where its copy is.
#[derive(Debug, Clone, Serialize)]
pub struct SavedFile {
    pub path: String,
    pub copy: String,
}

impl std::fmt::Display for SavedFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} may be your own work, so a copy is kept at {}", self.path, self.copy)
    }
}

/// What the user should know about the commits to a destination.
#[derive(Debug, Default)]
pub struct WriteLog {
    /// Each was also announced through the monitor before it was touched.
    pub saved_files: Vec<SavedFile>,
    pub warnings: Vec<Warning>,
}

/// What a commit would do.
#[derive(Debug, Default)]
pub struct WritePreview {
    pub files_written: usize,
    pub bytes_written: u64,
    /// The user's files that it would replace or delete, as messages give them.
    pub user_files_at_risk: Vec<String>,
}

/// Folders that were made for the destination. Those that are still empty go when this is dropped.
#[derive(Default)]
struct CreatedFolders(Vec<PathBuf>);

impl Drop for CreatedFolders {
    fn drop(&mut self) {
        self.0.iter().for_each(|folder| _ = std::fs::remove_dir(folder));
    }
}

/// An open folder or image. Opening recovers an interrupted commit, except with `Access::Unlocked`.
pub struct Destination {
    root: Root,
    /// Held only for `Access::Write`.
    lock: Option<WriteLock>,
    store: Store,
    /// The name under which the store remembers `own_files`.
    store_key: String,
    files_written_by_pawl: RefCell<WrittenStates>,
    log: RefCell<WriteLog>,
    /// In a preview, stands in for a folder that does not exist yet.
    _placeholder_folder: Option<TempDir>,
    /// Last, so that the lock is released first.
    created_folders: RefCell<CreatedFolders>,
}

impl Destination {
    pub fn open(environment: &Environment, path: &Path, access: DestinationAccess) -> Result<Self> {
        let mut empty = None;
        let mut new_folders = CreatedFolders::default();
        let is_missing = !path.exists() && ImagePath::detect(path).is_none();
        if is_missing && access == DestinationAccess::Preview {
            empty = Some(tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?);
        } else if is_missing {
            new_folders
                .0
                .extend(path.ancestors().take_while(|path| !path.exists()).map(Path::to_owned));
            std::fs::create_dir_all(path).cannot("create", path)?;
        }
        let root =
            Root::from(environment.disk_opener.open(empty.as_ref().map_or(path, TempDir::path))?);
        let store = environment.ledger_store();
        let lock = (access == DestinationAccess::Write).then(|| root.lock()).transpose()?;
        let recovery = match &lock {
            Some(lock) => recover::before_writing(&root, lock, &store)?,
            None if access == DestinationAccess::Unlocked => None,
            None => recover::before_reading(&root, &store)?.0,
        };
        // An imprint follows the folder when it is renamed.
        let imprint =
            root.file_id(&TargetPath::default()).ok().and_then(|imprint| imprint.persistent);
        let key = imprint.unwrap_or_else(|| {
            real_path_with_partition(path).unwrap_or(path.into()).to_string_lossy().into_owned()
        });
        Ok(Self {
            root,
            lock,
            files_written_by_pawl: store.load_written_states(&key).into(),
            store,
            store_key: key,
            log: WriteLog { saved_files: Vec::new(), warnings: recovery.into_iter().collect() }
                .into(),
            _placeholder_folder: empty,
            created_folders: new_folders.into(),
        })
    }

    /// The destination as it is now. With `case_blind`, names are found in any case, as in DOS.
    pub fn tree(&self, case_blind: bool) -> Tree<'_> {
        Tree::new(&self.root, case_blind)
    }

    pub fn into_log(self) -> WriteLog {
        self.log.into_inner()
    }

    /// The preflight: fails if the change cannot be made, and otherwise says what it would do.
    pub fn preflight(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<WritePreview> {
        let layout = StagingPlan::new(tree, None)?;
        choose_strategy(&layout)?;
        let mut effects = WritePreview::default();
        for change in layout.changes() {
            if let Node::File(content, _) = change.after {
                effects.files_written += 1;
                effects.bytes_written += content.size();
            }
        }
        effects.user_files_at_risk =
            self.display_paths(&self.find_user_files_at_risk(&layout, monitor)?);
        Ok(effects)
    }

    /// Makes the destination look like `tree`, or leaves it as it was.
    pub fn commit(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<()> {
        let lock =
            self.lock.as_ref().ok_or_else(|| Error::invalid("the destination is not locked"))?;
        let layout = StagingPlan::new(tree, None)?;
        if layout.changes().next().is_none() {
            self.created_folders.borrow_mut().0.clear();
            return Ok(());
        }
        let strategy = choose_strategy(&layout)?;
        self.back_up_user_files(&self.find_user_files_at_risk(&layout, monitor)?, monitor)?;
        let mut written = WrittenStatesCollector::default();
        let commit = Commit {
            layout: &layout,
            strategy,
            token: &transaction::new_commit_token(),
            lock,
            rescue_dir: &recover::rescue_dir(&self.store),
            monitor,
        };
        let warnings = commit.run(&mut written)?;
        self.log.borrow_mut().warnings.extend(warnings);

        self.record_written_files(&layout, written.0);
        Ok(())
    }

    /// Like [`Self::commit`] for a tree of files in existing folders, but atomic only file by file.
    pub fn replace_file_by_file(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<()> {
        let layout = StagingPlan::new(tree, None)?;
        layout.check_writable()?;
        self.back_up_user_files(&self.find_user_files_at_risk(&layout, monitor)?, monitor)?;
        let mut written = WrittenStates::new();
        for change in layout.changes() {
            let state =
                transaction::replace_single_file(&self.root, change.path, change.after, monitor)?;
            written.insert(change.path.clone(), state);
        }
        self.record_written_files(&layout, written);
        Ok(())
    }

    fn record_written_files(&self, layout: &StagingPlan<'_>, written: WrittenStates) {
        let mut own_files = self.files_written_by_pawl.borrow_mut();
        layout.changes().for_each(|change| _ = own_files.remove(change.path));
        own_files.extend(written);
        // Without this record, the next run only makes some needless copies.
        if let Err(error) = self.store.save_written_states(&self.store_key, &own_files) {
            log::warn!("{error}");
        }
    }

    /// The files at or below `top` that are not as pawl left them, as messages give them.
    pub fn user_files_under(
        &self,
        tree: &Tree<'_>,
        top: &TargetPath,
        monitor: &Monitor,
    ) -> Result<Vec<String>> {
        let mut waiting = Vec::from_iter(tree.find_existing(top)?);
        let mut found = Vec::new();
        while let Some(path) = waiting.pop() {
            if tree.kind(&path)? == Some(FileKind::Folder) {
                for name in tree.list(&path)? {
                    waiting.push(path.child(&name)?);
                }
            } else if !self
                .was_written_by_pawl(&path, &PathState::read_from_disk(&self.root, &path, monitor)?)
            {
                found.push(path);
            }
        }
        found.sort_unstable();
        Ok(self.display_paths(&found))
    }

    fn was_written_by_pawl(&self, path: &TargetPath, state: &PathState) -> bool {
        path.as_str() == MIRROR_MANIFEST_FILE
            || self.files_written_by_pawl.borrow().get(path) == Some(state)
    }

    fn display_paths(&self, paths: &[TargetPath]) -> Vec<String> {
        paths.iter().map(|path| self.root.display_path(path)).collect()
    }

    /// Finds the files whose contents the change would destroy, and that pawl did not write.
    fn find_user_files_at_risk(
        &self,
        layout: &StagingPlan<'_>,
        monitor: &Monitor,
    ) -> Result<Vec<TargetPath>> {
        let mut displaced = Vec::new();
        // Files that may be getting the very contents that they have.
        let mut same_size = Vec::new();
        let mut new_contents = Vec::new();
        for change in layout.changes() {
            let Some(old) = change.before.filter(|old| old.kind != FileKind::Folder) else {
                continue;
            };
            let state =
                PathState::read_from_disk(&self.root, change.path, monitor).map_err(|error| {
                    error.hint("pawl cannot keep a copy of it, so delete it or move it away")
                })?;
            match (change.after, &state) {
                _ if self.was_written_by_pawl(change.path, &state) => {}
                (Node::Link(new), PathState::Link(old)) if new == old => {}
                (Node::File(content, _), PathState::File(sum)) if content.size() == old.size => {
                    same_size.push((change.path, sum.clone()));
                    new_contents.push(content);
                }
                _ => displaced.push(change.path.clone()),
            }
        }
        Content::read_each(&new_contents, monitor, |positions, reader| {
            let new_sum = Algorithm::Blake3.hash_reader(reader, monitor)?.hex;
            let differing =
                positions.iter().map(|&at| &same_size[at]).filter(|(_, sum)| *sum != new_sum);
            displaced.extend(differing.map(|&(path, _)| path.clone()));
            Ok(())
        })?;
        displaced.sort_unstable();
        Ok(displaced)
    }

    /// Copies a user's files and names them at once, so that not even a crash leaves them unmentioned.
    fn back_up_user_files(&self, paths: &[TargetPath], monitor: &Monitor) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let shown = self.display_paths(paths);
        let token = transaction::new_commit_token();
        let rescue_dir = recover::rescue_dir(&self.store);
        // A build server's user often has no home folder to write in.
        let kept = rescue_dir.save_copies(&token, &self.root, paths).or_else(|cause| {
            let place = std::env::temp_dir().join(format!("pawl-{token}"));
            RescueDir { host_path: place, ..rescue_dir }
                .save_copies(&token, &self.root, paths)
                .map_err(|_| cause)
        });
        let copies = kept.map_err(|cause| {
            let message = format!(
                "{} would be lost, and no copy can be kept: {cause}",
                text::format_list(&shown)
            );
            Error::new(ErrorKind::NoUndo, message)
                .hint("move it away, or set data_folder to a writable folder that has room")
        })?;
        for (path, copy) in shown.into_iter().zip(copies) {
            let saved = SavedFile { path, copy };
            monitor.observer().on_output_line(&format!("warning: {saved}"));
            self.log.borrow_mut().saved_files.push(saved);
        }
        Ok(())
    }
}

/// Fails if the layout cannot be written, or does not fit.
fn choose_strategy(layout: &StagingPlan<'_>) -> Result<Strategy> {
    layout.check_writable()?;
    let strategy = Strategy::choose(layout, false);
    strategy
        .space_required(layout)?
        .iter()
        .find_map(SpaceRequirement::shortage_error)
        .map_or(Ok(strategy), Err)
}

/// Collects the checksums of what a commit writes.
#[derive(Default)]
struct WrittenStatesCollector(WrittenStates);

impl CommitObserver for WrittenStatesCollector {
    fn on_staged(&mut self, written: &WrittenStates) -> Result<()> {
        self.0.clone_from(written);
        Ok(())
    }
}
