//! One commit, from the lock to the scripts after it, in this process or in an elevated one.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::site::Site;
use super::survey::{self, Survey};
use super::target::open_root;
use super::{Target, record, recover};
use crate::base::{
    Error, ErrorKind, IoContext, Monitor, Result, WarningKind, limits, platform, text,
};
use crate::disk::{Host, Lock, Opener, TargetPath};
use crate::fetch::{Fetcher, Freshness, Reach};
use crate::ledger::{Entry, Ledger, Store, describe_undo};
use crate::systems::{self, Context, Report, Settings, System, Task};
use crate::transaction::{Layout, Tree};

/// The hidden command that an elevated pawl is started with.
pub const ELEVATED_COMMAND: &str = "commit-as-root";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Work {
    Tasks(Vec<Task>),
    /// Of the transaction with this number.
    Undo(u64),
    Swap {
        package: String,
        path: String,
    },
}

impl Work {
    pub fn describe(
        &self,
        system: &dyn System,
        cx: &Context<'_>,
        ledger: &Ledger,
        tree: &mut Tree<'_>,
        report: &mut Report,
    ) -> Result<()> {
        match self {
            Self::Tasks(tasks) => system.describe(cx, tasks, tree, report),
            Self::Swap { package, path } => {
                let none = || {
                    Error::new(
                        ErrorKind::NotFound,
                        format!("{} has no alternatives", system.profile().title),
                    )
                };
                let path = (system.profile().parse_path)(path)?;
                system.extras().alternatives.ok_or_else(none)?.swap(tree, package, &path)
            }
            Self::Undo(id) => {
                let last = ledger.last_standing()?;
                describe_undo(
                    ledger,
                    &last.filter(|last| last.id == *id).ok_or_else(stale)?,
                    tree,
                    cx.monitor(),
                )
            }
        }
    }
}

/// How full a target with a stated capacity is.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Gauge {
    pub now: u64,
    pub after: u64,
    pub capacity: u64,
    /// False if `after` leaves out packages that are yet to be downloaded or built.
    pub is_whole: bool,
}

impl Gauge {
    pub fn measure(
        system: &dyn System,
        settings: &Settings,
        tree: &Tree<'_>,
    ) -> Result<Option<Self>> {
        let Some(capacity) = settings.capacity else { return Ok(None) };
        let (now, after) = tree.space_used(system.profile().space_taken)?;
        Ok(Some(Self { now, after, capacity, is_whole: true }))
    }

    /// A disk that is over its capacity already may still be made less so.
    pub fn check(&self) -> Result<()> {
        if self.after <= self.capacity.max(self.now) {
            return Ok(());
        }
        let [after, capacity, over] =
            [self.after, self.capacity, self.after - self.capacity].map(text::size);
        let message = format!(
            "it will not fit: the target would hold {after}, which is {over} over its capacity of {capacity}"
        );
        Err(Error::new(ErrorKind::NoSpace, message).hint("remove something first"))
    }
}

impl std::fmt::Display for Gauge {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [now, after, capacity] = [self.now, self.after, self.capacity].map(text::size);
        write!(
            f,
            "{now} used now, {}{after} of {capacity} afterwards",
            if self.is_whole { "" } else { "at least " }
        )
    }
}

pub fn check_access(tree: &Tree<'_>) -> Result<()> {
    let layout = Layout::of(tree)?;
    layout.check_writable()?;
    layout.needs()?.iter().find_map(|need| need.shortage()).map_or(Ok(()), Err)
}

fn stale() -> Error {
    Error::new(
        ErrorKind::Stale,
        "the target has changed since this was planned, so nothing was applied",
    )
}

/// Everything that a commit needs, so that it can be handed to another process.
#[derive(Serialize, Deserialize)]
pub struct Order {
    system: String,
    root: PathBuf,
    settings: Settings,
    data: PathBuf,
    undo_limit: u64,
    pub work: Work,
    pub entry: Entry,
    /// Of the target that the work was planned against.
    pub fingerprint: String,
}

#[derive(Serialize, Deserialize)]
pub struct Executed {
    pub entry: Option<u64>,
    pub report: Report,
    /// Of the target as the commit left it.
    pub fingerprint: String,
}

impl Order {
    pub fn new(target: &Target, work: Work, entry: Entry, fingerprint: String) -> Self {
        let (system, root) = (target.system.profile().id.into(), target.place.clone());
        Self {
            system,
            root,
            settings: target.settings.clone(),
            data: target.environment.data.clone(),
            undo_limit: target.environment.undo_limit,
            work,
            entry,
            fingerprint,
        }
    }

    pub fn execute(
        mut self,
        disks: Arc<dyn Opener>,
        lock: &Lock,
        monitor: &Monitor,
    ) -> Result<Executed> {
        let (system, root) =
            (systems::by_id(&self.system)?, open_root(&*disks, &self.root, &self.settings.drives)?);
        let fetcher = Fetcher {
            cache: PathBuf::new(),
            reach: Reach::Offline,
            freshness: Freshness::Cached,
            timeout: Duration::ZERO,
            monitor: monitor.clone(),
        };
        let cx = Context {
            root: &root,
            mount_point: &self.root,
            case_blind: system.profile().case_blind,
            settings: &self.settings,
            fetcher: &fetcher,
        };
        let store = Store { disks, place: self.data.clone(), undo_limit: self.undo_limit };
        let recovered = recover::before_writing(&root, lock, &store)?;
        let site = Site { system, cx, store };
        let Survey { ledger, fingerprint, .. } = Survey::take(&site, Some(lock))?;
        if fingerprint != self.fingerprint {
            return Err(stale());
        }
        monitor.phase("Checking files", 0);
        let describe = |work: &Work| {
            let (mut tree, mut report) = (cx.tree(), Report::default());
            work.describe(system, &cx, &ledger, &mut tree, &mut report)?;
            if !matches!(work, Work::Undo(_)) {
                Gauge::measure(system, &self.settings, &tree)?
                    .as_ref()
                    .map_or(Ok(()), Gauge::check)?;
            }
            check_access(&tree)?;
            Ok::<_, Error>((tree, report))
        };
        let (mut tree, mut report) = describe(&self.work)?;
        let scratch;
        // Scripts run only once the change is known to be possible, and may alter what it is.
        let scripts = system.extras().scripts;
        if let (Work::Tasks(tasks), Some(scripts)) = (&mut self.work, scripts)
            && self.entry.ran_scripts
        {
            scratch = tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?;
            let mut before = Report::default();
            scripts.before_commit(&cx, tasks, scratch.path(), &mut before)?;
            (tree, report) = describe(&self.work)?;
            report.append(before);
        }

        let receipt =
            record::commit(&site, &Layout::of(&tree)?, &ledger, self.entry, lock, monitor)?;
        report.warnings.extend(recovered.into_iter().chain(receipt.warnings));
        if let (Work::Tasks(tasks), Some(scripts)) = (&self.work, scripts) {
            scripts.after_commit(&cx, tasks, &mut report);
        }
        // The commit stands whatever happens now. Without a fingerprint, a further one is refused.
        let Ok((installed, sighting)) = survey::sight(&site) else {
            return Ok(Executed { entry: receipt.entry, report, fingerprint: String::new() });
        };
        let fingerprint = survey::fingerprint(&installed, &sighting);
        let mut lines = report.output.clone();
        lines.extend(report.warnings.iter().map(|warning| format!("warning: {warning}")));
        if let Some(id) = receipt.entry
            && !lines.is_empty()
            && let Err(error) =
                Ledger::find(&site.store, &root, sighting).add_output(id, &lines, monitor)
        {
            report.warn(WarningKind::History, format!("the output is not in the history: {error}"));
        }
        Ok(Executed { entry: receipt.entry, report, fingerprint })
    }

    /// Runs pawl again as root for just this commit. The order and the answer pass through files.
    pub fn execute_as_root(self, system: &dyn System, monitor: &Monitor) -> Result<Executed> {
        let folder = tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?;
        let path = folder.path().join("order.json");
        let json = serde_json::to_vec(&self).map_err(|error| Error::invalid(error.to_string()))?;
        std::fs::write(&path, json).cannot("write", &path)?;
        // Made now so that it is the user's, and not root's.
        Host.open_or_create(&self.data)?;
        let program = [
            std::env::current_exe().cannot("find", "pawl")?,
            ELEVATED_COMMAND.into(),
            path.clone(),
        ]
        .map(|word| word.to_string_lossy().into_owned());
        let command = system
            .extras()
            .self_hosted
            .and_then(|hosted| hosted.elevate(&self.settings, &program))
            .ok_or_else(|| Error::new(ErrorKind::Io, "there is no way to become root"))?;
        let helper = PathBuf::from(command.get_program());
        monitor.phase(format!("Becoming root with {}", helper.display()), 0);
        let status = monitor.observer().run_in_terminal(command).cannot("run", &helper)?;
        let answer = limits::read_optional(&answer_path(&path), limits::RECORD_BYTES)?
            .and_then(|bytes| serde_json::from_slice(&bytes).ok());
        answer.unwrap_or_else(|| {
            Err(Error::new(
                ErrorKind::Io,
                format!("{} did not let pawl commit as root ({status})", helper.display()),
            ))
        })
    }
}

fn answer_path(order: &Path) -> PathBuf {
    order.with_file_name("answer.json")
}

/// The elevated side of `execute_as_root`.
pub fn execute_file(path: &Path, monitor: &Monitor) -> Result<()> {
    let order: Order = serde_json::from_slice(&limits::read_file(path, limits::RECORD_BYTES)?)
        .map_err(|error| Error::invalid(error.to_string()).within(path.display()))?;
    let lock = open_root(&Host, &order.root, &order.settings.drives).and_then(|root| root.lock());
    let result = lock.and_then(|lock| order.execute(Arc::new(Host), &lock, monitor));
    let answer = answer_path(path);
    let file = std::fs::File::create_new(&answer).cannot("write", &answer)?;
    platform::set_mode(&file, 0o644)
        .and_then(|()| Ok(serde_json::to_writer(file, &result)?))
        .cannot("write", &answer)
}

pub fn needs_root(target: &Target) -> bool {
    !platform::is_superuser()
        && target.root.check_writable(&TargetPath::default()).is_err()
        && target
            .system
            .extras()
            .self_hosted
            .is_some_and(|hosted| hosted.elevate(&target.settings, &[]).is_some())
}
