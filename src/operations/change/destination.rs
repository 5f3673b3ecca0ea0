//! The write pipeline for a folder or an image that is not a target.
//!
//! `unpack`, `mirror`, `pack`, `index` and `checksum` describe their output on a tree, and a
//! [`Destination`] checks and writes it, either in the same transaction as an install or with one
//! rename for each file. There is no undo here. Instead, before a file that pawl did not write is
//! replaced or deleted, it is backed up and the user is told where the copy is.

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
    /// Only shows what a change would do. A missing folder counts as empty, and is not created.
    Preview,
    /// Locks the destination. Fails at once if another program holds the lock.
    Write,
    /// Takes no lock and recovers nothing, so it allows only
    /// [`Destination::replace_file_by_file`].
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
        write!(
            f,
            "{} may contain your own changes, so a copy was saved at {}",
            self.path, self.copy
        )
    }
}

/// What the user should know about the commits to a destination.
#[derive(Debug, Default)]
pub struct WriteLog {
    /// The backups that were made. Each was also announced through the monitor before the original
    /// was changed.
    pub saved_files: Vec<SavedFile>,
    pub warnings: Vec<Warning>,
}

/// A summary of what a commit to a destination would do.
#[derive(Debug, Default)]
pub struct WritePreview {
    pub files_written: usize,
    pub bytes_written: u64,
    /// The display paths of the user's files that the commit would replace or delete.
    pub user_files_at_risk: Vec<String>,
}

/// The folders that were created for a destination, deepest first. Dropping this value removes
/// those that are still empty.
#[derive(Default)]
struct CreatedFolders(Vec<PathBuf>);

impl Drop for CreatedFolders {
    fn drop(&mut self) {
        self.0.iter().for_each(|folder| _ = std::fs::remove_dir(folder));
    }
}

/// An output folder or image that is open for previewing or writing.
///
/// A caller takes a [`Self::tree`], describes its output on that tree, and passes the tree to
/// [`Self::preflight`] or [`Self::commit`]. The destination remembers between runs which files pawl
/// wrote. Any other file counts as the user's, and is backed up before it is replaced or deleted.
pub struct Destination {
    root: Root,
    /// Held only for [`DestinationAccess::Write`].
    lock: Option<WriteLock>,
    store: Store,
    /// The key under which the store saves `files_written_by_pawl`.
    store_key: String,
    files_written_by_pawl: RefCell<WrittenStates>,
    log: RefCell<WriteLog>,
    /// In a preview, stands in for a folder that does not exist yet.
    _placeholder_folder: Option<TempDir>,
    /// Declared last, so that the lock is released before the folders are removed.
    created_folders: RefCell<CreatedFolders>,
}

impl Destination {
    /// Opens the folder or image at `path`. A missing folder is created, except in a preview. An
    /// interrupted commit is recovered, except with [`DestinationAccess::Unlocked`].
    pub fn open(environment: &Environment, path: &Path, access: DestinationAccess) -> Result<Self> {
        let mut placeholder = None;
        let mut created_folders = CreatedFolders::default();
        let is_missing = !path.exists() && ImagePath::detect(path).is_none();
        if is_missing && access == DestinationAccess::Preview {
            placeholder =
                Some(tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?);
        } else if is_missing {
            created_folders
                .0
                .extend(path.ancestors().take_while(|path| !path.exists()).map(Path::to_owned));
            std::fs::create_dir_all(path).cannot("create", path)?;
        }
        let root = Root::from(
            environment.disk_opener.open(placeholder.as_ref().map_or(path, TempDir::path))?,
        );
        let store = environment.ledger_store();
        let lock = if access == DestinationAccess::Write { Some(root.lock()?) } else { None };
        let recovery = match &lock {
            Some(lock) => recover::before_writing(&root, lock, &store)?,
            None if access == DestinationAccess::Unlocked => None,
            None => recover::before_reading(&root, &store)?.0,
        };
        // Prefer the file id as the key, because it stays the same when the folder is renamed.
        let file_id = root.file_id(&TargetPath::default()).ok().and_then(|id| id.persistent);
        let store_key = file_id.unwrap_or_else(|| {
            real_path_with_partition(path).unwrap_or(path.into()).to_string_lossy().into_owned()
        });
        Ok(Self {
            root,
            lock,
            files_written_by_pawl: store.load_written_states(&store_key).into(),
            store,
            store_key,
            log: WriteLog { saved_files: Vec::new(), warnings: recovery.into_iter().collect() }
                .into(),
            _placeholder_folder: placeholder,
            created_folders: created_folders.into(),
        })
    }

    /// Returns a tree of the destination's current contents, with no changes described yet.
    pub fn tree(&self, case_insensitive: bool) -> Tree<'_> {
        Tree::new(&self.root, case_insensitive)
    }

    pub fn root(&self) -> &Root {
        &self.root
    }

    pub fn into_log(self) -> WriteLog {
        self.log.into_inner()
    }

    /// Checks that the changes in `tree` can be written, and returns a summary of them.
    pub fn preflight(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<WritePreview> {
        let staging = StagingPlan::new(tree, None)?;
        choose_strategy(&staging)?;
        let mut preview = WritePreview::default();
        for change in staging.changes() {
            if let Node::File(content, _) = change.after {
                preview.files_written += 1;
                preview.bytes_written += content.size();
            }
        }
        preview.user_files_at_risk =
            self.display_paths(&self.find_user_files_at_risk(&staging, monitor)?);
        Ok(preview)
    }

    /// Makes the destination look like `tree`, or leaves it as it was.
    pub fn commit(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<()> {
        let lock =
            self.lock.as_ref().ok_or_else(|| Error::invalid("the destination is not locked"))?;
        let staging = StagingPlan::new(tree, None)?;
        if staging.changes().next().is_none() {
            // There is nothing to write, but the command succeeded, so keep the new empty folder.
            self.created_folders.borrow_mut().0.clear();
            return Ok(());
        }
        let strategy = choose_strategy(&staging)?;
        self.back_up_user_files(&self.find_user_files_at_risk(&staging, monitor)?, monitor)?;
        let mut written = WrittenStatesCollector::default();
        let commit = Commit {
            staging_plan: &staging,
            strategy,
            token: &transaction::new_commit_token(),
            lock,
            rescue_dir: &recover::rescue_dir(&self.store),
            monitor,
        };
        let warnings = commit.run(&mut written)?;
        self.log.borrow_mut().warnings.extend(warnings);

        self.record_written_files(&staging, written.0);
        Ok(())
    }

    /// Like [`Self::commit`] for a tree of files in existing folders, but atomic only file by file.
    pub fn replace_file_by_file(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<()> {
        let staging = StagingPlan::new(tree, None)?;
        staging.check_writable()?;
        self.back_up_user_files(&self.find_user_files_at_risk(&staging, monitor)?, monitor)?;
        let mut written = WrittenStates::new();
        for change in staging.changes() {
            let state =
                transaction::replace_single_file(&self.root, change.path, change.after, monitor)?;
            written.insert(change.path.clone(), state);
        }
        self.record_written_files(&staging, written);
        Ok(())
    }

    /// Remembers the state of each file that pawl wrote, so that later runs can detect edits.
    fn record_written_files(&self, staging: &StagingPlan<'_>, written: WrittenStates) {
        let mut pawl_files = self.files_written_by_pawl.borrow_mut();
        staging.changes().for_each(|change| _ = pawl_files.remove(change.path));
        pawl_files.extend(written);
        // A failure is harmless: without this record, the next run only makes needless backups.
        if let Err(error) = self.store.save_written_states(&self.store_key, &pawl_files) {
            log::warn!("{error}");
        }
    }

    /// Returns the display paths of the files at or below `base_path` that pawl did not write, or
    /// that were edited since.
    pub fn user_files_under(
        &self,
        tree: &Tree<'_>,
        base_path: &TargetPath,
        monitor: &Monitor,
    ) -> Result<Vec<String>> {
        let mut to_visit = Vec::from_iter(tree.find_existing(base_path)?);
        let mut user_files = Vec::new();
        while let Some(path) = to_visit.pop() {
            if tree.kind(&path)? == Some(FileKind::Folder) {
                for name in tree.list(&path)? {
                    to_visit.push(path.child(&name)?);
                }
            } else if !self
                .was_written_by_pawl(&path, &PathState::read_from_disk(&self.root, &path, monitor)?)
            {
                user_files.push(path);
            }
        }
        user_files.sort_unstable();
        Ok(self.display_paths(&user_files))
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
        staging: &StagingPlan<'_>,
        monitor: &Monitor,
    ) -> Result<Vec<TargetPath>> {
        let mut at_risk = Vec::new();
        // Files whose new contents have the same size. Their checksums are compared afterwards,
        // because rewriting a file with identical contents loses nothing.
        let mut same_size = Vec::new();
        let mut new_contents = Vec::new();
        for change in staging.changes() {
            let Some(old) = change.before.filter(|old| old.kind != FileKind::Folder) else {
                continue;
            };
            let state =
                PathState::read_from_disk(&self.root, change.path, monitor).map_err(|error| {
                    error.hint("pawl cannot back it up, so delete it or move it away")
                })?;
            if self.was_written_by_pawl(change.path, &state) {
                continue;
            }
            match (change.after, &state) {
                (Node::Link(new), PathState::Link(old)) if new == old => {}
                (Node::File(content, _), PathState::File(checksum))
                    if content.size() == old.size =>
                {
                    same_size.push((change.path, checksum.clone()));
                    new_contents.push(content);
                }
                _ => at_risk.push(change.path.clone()),
            }
        }
        Content::read_each(&new_contents, monitor, |positions, reader| {
            let new_checksum = Algorithm::Blake3.hash_reader(reader, monitor)?.hex;
            let differing = positions
                .iter()
                .map(|&position| &same_size[position])
                .filter(|(_, checksum)| *checksum != new_checksum);
            at_risk.extend(differing.map(|&(path, _)| path.clone()));
            Ok(())
        })?;
        at_risk.sort_unstable();
        Ok(at_risk)
    }

    /// Backs up the user's files and announces each copy at once, so that the user hears of the
    /// copies even if pawl then crashes.
    fn back_up_user_files(&self, paths: &[TargetPath], monitor: &Monitor) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let display_paths = self.display_paths(paths);
        let token = transaction::new_commit_token();
        let rescue_dir = recover::rescue_dir(&self.store);
        // Fall back to the temporary folder: a build server's user often has no writable home.
        let saved_copies = rescue_dir.save_copies(&token, &self.root, paths).or_else(|cause| {
            let fallback_dir = std::env::temp_dir().join(format!("pawl-{token}"));
            RescueDir { host_path: fallback_dir, ..rescue_dir }
                .save_copies(&token, &self.root, paths)
                .map_err(|_| cause)
        });
        let copies = saved_copies.map_err(|cause| {
            let message = format!(
                "{} would be lost, and cannot be backed up: {cause}",
                text::format_list(&display_paths)
            );
            Error::new(ErrorKind::NoUndo, message)
                .hint("move it away, or set data_folder to a writable folder with enough space")
        })?;
        for (path, copy) in display_paths.into_iter().zip(copies) {
            let saved = SavedFile { path, copy };
            monitor.observer().on_output_line(&format!("warning: {saved}"));
            self.log.borrow_mut().saved_files.push(saved);
        }
        Ok(())
    }
}

/// Chooses the commit strategy. Fails if the changes cannot be written or do not fit.
pub fn choose_strategy(staging: &StagingPlan<'_>) -> Result<Strategy> {
    staging.check_writable()?;
    let strategy = Strategy::choose(staging, false);
    let requirements = strategy.space_required(staging)?;
    match requirements.iter().find_map(SpaceRequirement::shortage_error) {
        Some(shortage) => Err(shortage),
        None => Ok(strategy),
    }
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
