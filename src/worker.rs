//! Runs requests in the background, so that the screen never waits.
//!
//! One channel goes in and one comes out. Behind them are lanes, each a thread, so that a panel
//! still opens while an install runs. In most lanes a newer request cancels the one before it.

use std::collections::HashMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

use crate::base::monitor::{Loan, Observer, Progress};
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{PackageId, RowId};
use crate::config::setup::{self, Candidate, NewTarget};
use crate::fetch::Freshness;
use crate::ledger::Transaction;
use crate::operations::apply::{self, Outcome};
use crate::operations::compare::{self, Comparison};
use crate::operations::inspect::{self, FileLine, Inspection};
use crate::operations::proposal::{Ask, Proposal};
use crate::operations::propose::propose;
use crate::operations::search::{self, Broken, Searchable};
use crate::operations::{Environment, Snapshot, Target, TargetSpec, audit, lists};
use crate::plan::audit::Finding;
use crate::plan::why::Why;
use crate::systems::Alternative;

/// A target, by its place in the browser.
pub type TabId = usize;

/// The target that a proposal is about.
#[derive(Clone)]
pub enum Subject {
    Loaded(Arc<Snapshot>),
    /// One that must be read first: another disk, or one that has changed.
    Unread(Box<TargetSpec>, Environment),
}

pub enum Request {
    Open { tab: TabId, spec: Box<TargetSpec>, environment: Environment, freshness: Freshness },
    Judge { snapshot: Arc<Snapshot>, queue: crate::plan::Request },
    Inspect { snapshot: Arc<Snapshot>, package: PackageId },
    Relate { snapshot: Arc<Snapshot>, row: RowId },
    Files { snapshot: Arc<Snapshot>, package: PackageId, download: bool },
    Compare { snapshot: Arc<Snapshot>, package: PackageId, download: bool },
    Propose { subject: Subject, ask: Ask },
    Audit(Arc<Snapshot>),
    History(Arc<Snapshot>),
    Alternatives(Arc<Snapshot>),
    Complete(String),
    Probe { path: PathBuf, environment: Environment },
    Apply(Arc<Proposal>),
    Hold { snapshot: Arc<Snapshot>, name: String, held: bool },
    AddTarget { config: Option<PathBuf>, target: NewTarget },
}

pub enum Answer {
    Opened(Arc<Searchable>),
    Judged(Broken),
    Inspected(Box<Inspection>),
    Related { dependents: Vec<RowId>, why: Option<Why> },
    Files(Vec<FileLine>),
    Compared(Comparison),
    Proposed(Arc<Proposal>),
    Audited(Vec<Finding>),
    History(Vec<Transaction>),
    Alternatives(Vec<Alternative>),
    Completed(Vec<String>),
    Probed(Vec<Candidate>),
    Applied(Outcome),
    Held,
    TargetAdded(Box<TargetSpec>, Environment),
}

/// Names a request, so that a late answer to an old one is known for what it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket(u64);

pub enum Event {
    Progress(Ticket, Progress),
    /// A line of a build's or a script's output.
    Line(String),
    /// The job needs the real terminal, for this reason, and waits for the loan.
    Terminal(String, Sender<Loan>),
    /// Exactly one of these follows every request.
    Done(Ticket, Result<Answer>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Lane {
    Open(TabId),
    Judge,
    Inspect,
    Relate,
    Contents,
    Page,
    /// Nothing in this lane is cancelled by what follows it.
    Write,
}

impl Request {
    fn lane(&self) -> Lane {
        match self {
            Self::Open { tab, .. } => Lane::Open(*tab),
            Self::Judge { .. } => Lane::Judge,
            Self::Inspect { .. } => Lane::Inspect,
            Self::Relate { .. } => Lane::Relate,
            Self::Files { .. } | Self::Compare { .. } => Lane::Contents,
            Self::Apply(_) | Self::Hold { .. } | Self::AddTarget { .. } => Lane::Write,
            _ => Lane::Page,
        }
    }

    fn serve(self, monitor: &Monitor) -> Result<Answer> {
        let load = |spec: &TargetSpec, environment, freshness| {
            let target = Arc::new(Target::open(spec, environment, monitor)?);
            // A recovery is told once, so not even a failure may swallow it.
            let with_notices = |error: Error| {
                target.notices.iter().fold(error, |error, notice| error.within(notice))
            };
            Snapshot::load(target.clone(), freshness, monitor).map(Arc::new).map_err(with_notices)
        };
        let fetcher = |snapshot: &Snapshot, download| {
            if download {
                snapshot.target.fetcher(monitor)
            } else {
                snapshot.target.glance(monitor)
            }
        };
        monitor.check()?;
        Ok(match self {
            Self::Open { spec, environment, freshness, .. } => {
                Answer::Opened(Arc::new(Searchable::new(load(&spec, &environment, freshness)?)))
            }
            Self::Judge { snapshot, queue } => {
                Answer::Judged(search::broken(&snapshot, &queue, monitor)?)
            }
            Self::Inspect { snapshot, package } => {
                Answer::Inspected(Box::new(inspect::inspect(&snapshot, package, monitor)))
            }
            Self::Relate { snapshot, row } => {
                let why = snapshot
                    .catalog
                    .row(row)
                    .installed()
                    .map(|installed| snapshot.planner().why(installed.id));
                Answer::Related { dependents: inspect::dependents(&snapshot, row), why }
            }
            Self::Files { snapshot, package, download } => Answer::Files(inspect::files(
                &snapshot,
                snapshot.catalog.package(package),
                &fetcher(&snapshot, download),
            )?),
            Self::Compare { snapshot, package, download } => Answer::Compared(compare::compare(
                &snapshot,
                snapshot.catalog.package(package),
                &fetcher(&snapshot, download),
            )?),
            Self::Propose { subject, ask } => {
                let snapshot = match &subject {
                    Subject::Loaded(snapshot) => {
                        snapshot.require_current(monitor)?;
                        snapshot.clone()
                    }
                    Subject::Unread(spec, environment) => {
                        load(spec, environment, Freshness::Cached)?
                    }
                };
                Answer::Proposed(Arc::new(propose(&snapshot, &ask, monitor)?))
            }
            Self::Audit(snapshot) => Answer::Audited(audit::target(&snapshot, monitor)?),
            Self::History(snapshot) => {
                Answer::History(snapshot.current_ledger(monitor)?.transactions()?)
            }
            Self::Alternatives(snapshot) => Answer::Alternatives(inspect::alternatives(&snapshot)?),
            Self::Complete(typed) => Answer::Completed(setup::complete_folder(&typed)),
            Self::Probe { path, environment } => {
                Answer::Probed(setup::probe(&path, None, &environment)?)
            }
            Self::Apply(proposal) => Answer::Applied(apply::apply(&proposal, monitor)),
            Self::Hold { snapshot, name, held } => {
                lists::set_held(&snapshot, &[name], held, monitor).map(|_| Answer::Held)?
            }
            Self::AddTarget { config, target } => {
                let (spec, environment) = setup::save(config.as_deref(), &target)?;
                Answer::TargetAdded(Box::new(spec), environment)
            }
        })
    }
}

type Emit = Arc<dyn Fn(Event) + Send + Sync>;

struct Reporter(Ticket, Emit);

impl Observer for Reporter {
    fn progress(&self, progress: &Progress) {
        self.1(Event::Progress(self.0, progress.clone()));
    }

    fn line(&self, line: &str) {
        self.1(Event::Line(line.to_owned()));
    }

    fn lend_terminal(&self, why: &str) -> io::Result<Loan> {
        let (sender, loan) = channel();
        self.1(Event::Terminal(why.into(), sender));
        loan.recv().map_err(|_| io::Error::other("the browser has closed"))
    }
}

struct Job(Ticket, Request, Monitor);

pub struct Worker {
    emit: Emit,
    lanes: HashMap<Lane, Sender<Job>>,
    running: Vec<(Ticket, Lane, Monitor)>,
    issued: u64,
}

impl Worker {
    pub fn new(emit: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self { emit: Arc::new(emit), lanes: HashMap::new(), running: Vec::new(), issued: 0 }
    }

    pub fn submit(&mut self, request: Request) -> Ticket {
        self.issued += 1;
        let (ticket, lane) = (Ticket(self.issued), request.lane());
        let superseded =
            self.running.iter().filter(|(_, other, _)| *other == lane && lane != Lane::Write);
        superseded.for_each(|(_, _, monitor)| monitor.cancel());
        let monitor = Monitor::new(Arc::new(Reporter(ticket, self.emit.clone())));
        self.running.push((ticket, lane, monitor.clone()));
        let sender = self.lanes.entry(lane).or_insert_with(|| start_lane(self.emit.clone()));
        _ = sender.send(Job(ticket, request, monitor));
        ticket
    }

    pub fn cancel(&self, ticket: Ticket) {
        self.running
            .iter()
            .filter(|(other, ..)| *other == ticket)
            .for_each(|(.., monitor)| monitor.cancel());
    }

    /// To be told of each `Event::Done`.
    pub fn finished(&mut self, ticket: Ticket) {
        self.running.retain(|(other, ..)| *other != ticket);
    }

    pub fn is_writing(&self) -> bool {
        self.running.iter().any(|(_, lane, _)| *lane == Lane::Write)
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn is_idle(&self) -> bool {
        self.running.is_empty()
    }
}

fn start_lane(emit: Emit) -> Sender<Job> {
    let (sender, jobs) = channel();
    std::thread::spawn(move || {
        for Job(ticket, request, monitor) in jobs {
            // A bug in one job must show as that job's failure, and not as a wait without end.
            let result = catch_unwind(AssertUnwindSafe(|| request.serve(&monitor))).unwrap_or_else(
                |panic| {
                    let cause = panic
                        .downcast_ref::<String>()
                        .map(String::as_str)
                        .or(panic.downcast_ref::<&str>().copied());
                    Err(Error::new(
                        ErrorKind::Io,
                        format!("pawl has a bug: {}", cause.unwrap_or("a job panicked")),
                    ))
                },
            );
            if let Err(error) = &result
                && !error.is_cancelled()
            {
                log::warn!("a job failed: {error:?}");
            }
            emit(Event::Done(ticket, result));
        }
    });
    sender
}
