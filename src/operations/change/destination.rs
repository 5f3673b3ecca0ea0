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
use crate::base::location::{InFile, real_place};
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, Warning, text};
use crate::disk::{Kind, Lock, Root, TargetPath};
use crate::ledger::Store;
use crate::operations::open::{Environment, recover};
use crate::systems::publishing::MIRROR_RECORD;
use crate::transaction::{
    self, Commit, CommitObserver, Content, Layout, Need, Node, PathState, RescueDir, Strategy,
    Tree, Written,
};

/// How a destination is opened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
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
    pub saved: Vec<SavedFile>,
    pub warnings: Vec<Warning>,
}

/// What a commit would do.
#[derive(Debug, Default)]
pub struct Effects {
    pub files_written: usize,
    pub bytes_written: u64,
    /// The user's files that it would replace or delete, as messages give them.
    pub displaced: Vec<String>,
}

/// Folders that were made for the destination. Those that are still empty go when this is dropped.
#[derive(Default)]
struct NewFolders(Vec<PathBuf>);

impl Drop for NewFolders {
    fn drop(&mut self) {
        self.0.iter().for_each(|folder| _ = std::fs::remove_dir(folder));
    }
}

/// An open folder or image. Opening recovers an interrupted commit, except with `Access::Unlocked`.
pub struct Destination {
    root: Root,
    /// Held only for `Access::Write`.
    lock: Option<Lock>,
    store: Store,
    /// The name under which the store remembers `own_files`.
    key: String,
    own_files: RefCell<Written>,
    log: RefCell<WriteLog>,
    /// In a preview, stands in for a folder that does not exist yet.
    _empty: Option<TempDir>,
    /// Last, so that the lock is released first.
    new_folders: RefCell<NewFolders>,
}

impl Destination {
    pub fn open(environment: &Environment, path: &Path, access: Access) -> Result<Self> {
        let mut empty = None;
        let mut new_folders = NewFolders::default();
        let is_missing = !path.exists() && InFile::of(path).is_none();
        if is_missing && access == Access::Preview {
            empty = Some(tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?);
        } else if is_missing {
            new_folders
                .0
                .extend(path.ancestors().take_while(|path| !path.exists()).map(Path::to_owned));
            std::fs::create_dir_all(path).cannot("create", path)?;
        }
        let root = Root::from(environment.disks.open(empty.as_ref().map_or(path, TempDir::path))?);
        let store = environment.store();
        let lock = (access == Access::Write).then(|| root.lock()).transpose()?;
        let recovery = match &lock {
            Some(lock) => recover::before_writing(&root, lock, &store)?,
            None if access == Access::Unlocked => None,
            None => recover::before_reading(&root, &store)?.0,
        };
        // An imprint follows the folder when it is renamed.
        let imprint = root.imprint(&TargetPath::default()).ok().and_then(|imprint| imprint.lasting);
        let key = imprint.unwrap_or_else(|| {
            real_place(path).unwrap_or(path.into()).to_string_lossy().into_owned()
        });
        Ok(Self {
            root,
            lock,
            own_files: store.written_in(&key).into(),
            store,
            key,
            log: WriteLog { saved: Vec::new(), warnings: recovery.into_iter().collect() }.into(),
            _empty: empty,
            new_folders: new_folders.into(),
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
    pub fn check(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<Effects> {
        let layout = Layout::of(tree, None)?;
        choose_strategy(&layout)?;
        let mut effects = Effects::default();
        for change in layout.changes() {
            if let Node::File(content, _) = change.after {
                effects.files_written += 1;
                effects.bytes_written += content.size();
            }
        }
        effects.displaced = self.shown(&self.displaced_by(&layout, monitor)?);
        Ok(effects)
    }

    /// Makes the destination look like `tree`, or leaves it as it was.
    pub fn commit(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<()> {
        let lock =
            self.lock.as_ref().ok_or_else(|| Error::invalid("the destination is not locked"))?;
        let layout = Layout::of(tree, None)?;
        if layout.changes().next().is_none() {
            self.new_folders.borrow_mut().0.clear();
            return Ok(());
        }
        let strategy = choose_strategy(&layout)?;
        self.save(&self.displaced_by(&layout, monitor)?, monitor)?;
        let mut written = WrittenFiles::default();
        let commit = Commit {
            layout: &layout,
            strategy,
            token: &transaction::new_token(),
            lock,
            rescue_dir: &recover::rescue_dir(&self.store),
            monitor,
        };
        let warnings = commit.run(&mut written)?;
        self.log.borrow_mut().warnings.extend(warnings);

        self.remember(&layout, written.0);
        Ok(())
    }

    /// Like [`Self::commit`] for a tree of files in existing folders, but atomic only file by file.
    pub fn replace_each(&self, tree: &Tree<'_>, monitor: &Monitor) -> Result<()> {
        let layout = Layout::of(tree, None)?;
        layout.check_writable()?;
        self.save(&self.displaced_by(&layout, monitor)?, monitor)?;
        let mut written = Written::new();
        for change in layout.changes() {
            let state =
                transaction::replace_single_file(&self.root, change.path, change.after, monitor)?;
            written.insert(change.path.clone(), state);
        }
        self.remember(&layout, written);
        Ok(())
    }

    fn remember(&self, layout: &Layout<'_>, written: Written) {
        let mut own_files = self.own_files.borrow_mut();
        layout.changes().for_each(|change| _ = own_files.remove(change.path));
        own_files.extend(written);
        // Without this record, the next run only makes some needless copies.
        if let Err(error) = self.store.save_written_in(&self.key, &own_files) {
            log::warn!("{error}");
        }
    }

    /// The files at or below `top` that are not as pawl left them, as messages give them.
    pub fn users_files_in(
        &self,
        tree: &Tree<'_>,
        top: &TargetPath,
        monitor: &Monitor,
    ) -> Result<Vec<String>> {
        let mut waiting = Vec::from_iter(tree.find(top)?);
        let mut found = Vec::new();
        while let Some(path) = waiting.pop() {
            if tree.kind(&path)? == Some(Kind::Folder) {
                for name in tree.list(&path)? {
                    waiting.push(path.child(&name)?);
                }
            } else if !self.is_own(&path, &PathState::on_disk(&self.root, &path, monitor)?) {
                found.push(path);
            }
        }
        found.sort_unstable();
        Ok(self.shown(&found))
    }

    fn is_own(&self, path: &TargetPath, state: &PathState) -> bool {
        path.as_str() == MIRROR_RECORD || self.own_files.borrow().get(path) == Some(state)
    }

    fn shown(&self, paths: &[TargetPath]) -> Vec<String> {
        paths.iter().map(|path| self.root.show(path)).collect()
    }

    /// Finds the files whose contents the change would destroy, and that pawl did not write.
    fn displaced_by(&self, layout: &Layout<'_>, monitor: &Monitor) -> Result<Vec<TargetPath>> {
        let mut displaced = Vec::new();
        // Files that may be getting the very contents that they have.
        let mut same_size = Vec::new();
        let mut new_contents = Vec::new();
        for change in layout.changes() {
            let Some(old) = change.before.filter(|old| old.kind != Kind::Folder) else { continue };
            let state = PathState::on_disk(&self.root, change.path, monitor).map_err(|error| {
                error.hint("pawl cannot keep a copy of it, so delete it or move it away")
            })?;
            match (change.after, &state) {
                _ if self.is_own(change.path, &state) => {}
                (Node::Link(new), PathState::Link(old)) if new == old => {}
                (Node::File(content, _), PathState::File(sum)) if content.size() == old.size => {
                    same_size.push((change.path, sum.clone()));
                    new_contents.push(content);
                }
                _ => displaced.push(change.path.clone()),
            }
        }
        Content::read_each(&new_contents, monitor, |positions, reader| {
            let new_sum = Algorithm::Blake3.of_reader(reader, monitor)?.hex;
            let differing =
                positions.iter().map(|&at| &same_size[at]).filter(|(_, sum)| *sum != new_sum);
            displaced.extend(differing.map(|&(path, _)| path.clone()));
            Ok(())
        })?;
        displaced.sort_unstable();
        Ok(displaced)
    }

    /// Copies a user's files and names them at once, so that not even a crash leaves them unmentioned.
    fn save(&self, paths: &[TargetPath], monitor: &Monitor) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let shown = self.shown(paths);
        let token = transaction::new_token();
        let rescue_dir = recover::rescue_dir(&self.store);
        // A build server's user often has no home folder to write in.
        let kept = rescue_dir.keep(&token, &self.root, paths).or_else(|cause| {
            let place = std::env::temp_dir().join(format!("pawl-{token}"));
            RescueDir { place, ..rescue_dir }.keep(&token, &self.root, paths).map_err(|_| cause)
        });
        let copies = kept.map_err(|cause| {
            let message =
                format!("{} would be lost, and no copy can be kept: {cause}", text::list(&shown));
            Error::new(ErrorKind::NoUndo, message)
                .hint("move it away, or set data_folder to a writable folder that has room")
        })?;
        for (path, copy) in shown.into_iter().zip(copies) {
            let saved = SavedFile { path, copy };
            monitor.observer().line(&format!("warning: {saved}"));
            self.log.borrow_mut().saved.push(saved);
        }
        Ok(())
    }
}

/// Fails if the layout cannot be written, or does not fit.
fn choose_strategy(layout: &Layout<'_>) -> Result<Strategy> {
    layout.check_writable()?;
    let strategy = Strategy::choose(layout, false);
    strategy.needs(layout)?.iter().find_map(Need::shortage).map_or(Ok(strategy), Err)
}

/// Collects the checksums of what a commit writes.
#[derive(Default)]
struct WrittenFiles(Written);

impl CommitObserver for WrittenFiles {
    fn staged(&mut self, written: &Written) -> Result<()> {
        self.0.clone_from(written);
        Ok(())
    }
}
