//! One target's past transactions and marks, in the user's data folder.
//!
//! An entry is written as `pending` before its commit and gets its number after it, so the
//! history never tells of a change that did not happen.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Tree;
use super::commit::Receipt;
use super::stage::Placed;
use super::stored::{Stored, parse_stored};
use super::undo::{self, PathChange};
use crate::base::{Checksum, ErrorKind, Monitor, Result, limits, text};

use crate::disk::{Attributes, FileRef, Host, Opener, Root, TargetPath};
use crate::plan::{Marks, StepSummary};

const PENDING: &str = "pending";
const ENTRY: &str = "entry.json";
const CHANGES: &str = "changes.json";
const MARKS: &str = "marks.json";
/// The old contents of every file that the entry replaced or removed, end to end.
const OLD_FILES: &str = "old.bin";

/// A package's entry in `Marks::automatic`, before and after.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MarkChange {
    pub name: String,
    pub before: Option<String>,
    pub after: Option<String>,
}

/// One commit.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Entry {
    pub id: u64,
    /// The first entry of the same plan, when builds split it over several commits.
    pub continues: Option<u64>,
    /// The transaction that this one took back.
    pub undoes: Option<u64>,
    pub token: String,
    /// Unix time.
    pub time: i64,
    pub title: String,
    pub steps: Vec<StepSummary>,
    pub marks: Vec<MarkChange>,
    /// Holds that the plan lifted.
    pub released: Vec<String>,
    pub ran_scripts: bool,
    pub output: Vec<String>,
}

/// The entries of one plan.
#[derive(Debug, Clone)]
pub struct Transaction {
    pub id: u64,
    pub entries: Vec<Entry>,
    pub undone: bool,
}

impl Transaction {
    pub fn first(&self) -> &Entry {
        &self.entries[0]
    }

    pub fn steps(&self) -> impl DoubleEndedIterator<Item = &StepSummary> {
        self.entries.iter().flat_map(|entry| &entry.steps)
    }

    pub fn output(&self) -> impl Iterator<Item = &String> {
        self.entries.iter().flat_map(|entry| &entry.output)
    }

    /// Whether it still shapes the target, and so is something to undo.
    pub fn stands(&self) -> bool {
        !self.undone && self.first().undoes.is_none()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct History {
    pub folder: PathBuf,
    /// The most that old files may take, over all entries.
    pub undo_limit: u64,
    #[serde(skip, default = "host")]
    pub disks: Arc<dyn Opener>,
}

fn host() -> Arc<dyn Opener> {
    Arc::new(Host)
}

fn entry_folder(id: u64) -> TargetPath {
    TargetPath::default().own(format_args!("{id:06}"))
}

impl History {
    fn open(&self) -> Result<Root> {
        Ok(self.disks.open_or_create(&self.folder)?.into())
    }

    /// `None` until something has been written.
    pub(super) fn existing(&self) -> Result<Option<Root>> {
        match self.disks.open(&self.folder) {
            Err(error) if error.kind == ErrorKind::NotFound => Ok(None),
            disk => Ok(Some(disk?.into())),
        }
    }

    fn read<T: DeserializeOwned>(&self, path: &TargetPath) -> Result<Option<T>> {
        let Some(store) = self.existing()? else { return Ok(None) };
        store
            .read_optional(path, limits::PACKAGE_BYTES)?
            .map(|bytes| parse_stored(&bytes, &store.show(path)))
            .transpose()
            .map_err(|error| match error.hint {
                Some(_) => error,
                None => error.hint("move that file away to go on without it"),
            })
    }

    fn replace(&self, path: &TargetPath, data: impl Serialize) -> Result<()> {
        let (store, draft) = (self.open()?, path.parent().own(format_args!("{}.new", path.name())));
        store.remove_file(&draft)?;
        store.write(&draft, &Attributes::default(), &Stored::json(data))?;
        store.flush(&draft)?;
        store.rename(&draft, path)
    }

    pub fn marks(&self) -> Result<Marks> {
        Ok(self.read(&TargetPath::fixed(MARKS))?.unwrap_or_default())
    }

    pub fn change_marks(&self, change: impl FnOnce(&mut Marks)) -> Result<()> {
        let mut marks = self.marks()?;
        change(&mut marks);
        self.replace(&TargetPath::fixed(MARKS), marks)
    }

    fn ids(&self) -> Result<Vec<u64>> {
        let Some(store) = self.existing()? else { return Ok(Vec::new()) };
        let names = store.list(&TargetPath::default())?;
        let mut ids: Vec<u64> = names.iter().filter_map(|name| name.parse().ok()).collect();
        ids.sort_unstable();
        Ok(ids)
    }

    /// Oldest first.
    pub fn transactions(&self) -> Result<Vec<Transaction>> {
        let mut all: BTreeMap<u64, Transaction> = BTreeMap::new();
        for id in self.ids()? {
            let Some(entry) = self.read::<Entry>(&entry_folder(id).own(ENTRY))? else { continue };
            if let Some(undone) = entry.undoes.and_then(|id| all.get_mut(&id)) {
                undone.undone = true;
            }
            let id = entry.continues.unwrap_or(id);
            let empty = || Transaction { id, entries: Vec::new(), undone: false };
            all.entry(id).or_insert_with(empty).entries.push(entry);
        }
        Ok(all.into_values().collect())
    }

    /// The transaction that undo would take back.
    pub fn last_standing(&self) -> Result<Option<Transaction>> {
        Ok(self.transactions()?.into_iter().rfind(Transaction::stands))
    }

    pub fn changes(&self, entry: u64) -> Result<Vec<PathChange>> {
        Ok(self.read(&entry_folder(entry).own(CHANGES))?.unwrap_or_default())
    }

    pub(super) fn old_files(&self, entry: u64) -> Result<Option<FileRef>> {
        let (Some(store), path) = (self.existing()?, entry_folder(entry).own(OLD_FILES)) else {
            return Ok(None);
        };
        Ok(store.exists(&path)?.then(|| FileRef::OnDisk(store, path)))
    }

    pub fn add_output(&self, id: u64, lines: &[String]) -> Result<()> {
        let path = entry_folder(id).own(ENTRY);
        let Some(mut entry) = self.read::<Entry>(&path)? else { return Ok(()) };
        entry.output.extend_from_slice(lines);
        self.replace(&path, entry)
    }

    /// After a commit as root: lets the owner of the folder trim the entry. The old files stay
    /// root's, since they may be secrets.
    pub fn hand_over(&self, id: u64) -> Result<()> {
        let store = self.open()?;
        let Some(owner) = store.stat(&TargetPath::default())? else { return Ok(()) };
        store.set_folder(&entry_folder(id), &Attributes { mode: None, ..owner.attributes })
    }

    pub(super) fn prepare(
        &self,
        mut entry: Entry,
        token: &str,
        tree: &Tree<'_>,
        changes: &[Placed<'_>],
        sums: &[Option<Checksum>],
        monitor: &Monitor,
    ) -> Result<Receipt> {
        let (store, pending) = (self.open()?, TargetPath::fixed(PENDING));
        store.remove_whole_folder(&pending)?;
        store.make_folder(&pending)?;
        entry.id = self.ids()?.last().map_or(1, |last| last + 1);
        entry.token = token.to_owned();
        entry.time = jiff::Timestamp::now().as_second();

        let mut warnings = Vec::new();
        if entry.undoes.is_none() {
            let needed = undo::old_bytes(changes);
            let keep = (needed <= self.undo_limit).then(|| pending.own(OLD_FILES));
            if keep.is_none() {
                let (needed, limit) = (text::size(needed), text::size(self.undo_limit));
                warnings.push(format!(
                    "this change cannot be undone: that takes {needed}, and undo_limit is {limit}"
                ));
            }
            let recorded = undo::record(
                tree.root(),
                changes,
                sums,
                keep.as_ref().map(|path| (&store, path)),
                monitor,
            )?;
            store.write(&pending.own(CHANGES), &Attributes::default(), &Stored::json(recorded))?;
        }
        store.write(&pending.own(ENTRY), &Attributes::default(), &Stored::json(&entry))?;
        // On the target's own file system, the commit's first flush covers these files.
        let top = TargetPath::default();
        if store.volume(&top)? != tree.root().volume(&top)? {
            store.flush_volume(&top)?;
        }
        Ok(Receipt { entry: Some(entry.id), warnings })
    }

    /// Numbers the pending entry if it belongs to the commit with this token, or else drops it.
    pub(super) fn settle(&self, committed: Option<&str>) -> Result<()> {
        let (Some(store), pending) = (self.existing()?, TargetPath::fixed(PENDING)) else {
            return Ok(());
        };
        if !store.is_folder(&pending)? {
            return Ok(());
        }
        let entry = committed.and_then(|token| {
            self.read::<Entry>(&pending.own(ENTRY)).ok()?.filter(|entry| entry.token == token)
        });
        let Some(entry) = entry else { return store.remove_whole_folder(&pending) };
        self.change_marks(|marks| {
            for MarkChange { name, after, .. } in &entry.marks {
                match after {
                    Some(version) => marks.automatic.insert(name.clone(), version.clone()),
                    None => marks.automatic.remove(name),
                };
            }
            for name in &entry.released {
                match entry.undoes {
                    Some(_) => marks.held.insert(name.clone()),
                    None => marks.held.remove(name),
                };
            }
        })?;
        store.rename(&pending, &entry_folder(entry.id))?;
        // The mark that the commit was made is about to go, and a pending entry needs it.
        store.flush(&TargetPath::default())?;
        // What trimming misses now, it catches after the next commit.
        _ = self.trim(&store, entry.undoes);
        Ok(())
    }

    /// Drops the old files of what was just undone, and of the oldest entries past the limit.
    fn trim(&self, store: &Root, undone: Option<u64>) -> Result<()> {
        let mut total = 0u64;
        for id in self.ids()?.into_iter().rev() {
            let Some(found) = store.stat(&entry_folder(id).own(OLD_FILES))? else { continue };
            // Undo goes back in order, so nothing after the undone entry still stands.
            let spent = undone.is_some_and(|undone| id >= undone);
            total += if spent { 0 } else { found.size };
            if spent || total > self.undo_limit {
                store.remove_file(&entry_folder(id).own(OLD_FILES))?;
            }
        }
        Ok(())
    }
}
