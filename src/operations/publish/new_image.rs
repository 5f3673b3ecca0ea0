//! Builds a new disk image, which may be bootable and may hold packages and the user's files.
//!
//! Everything is described on one tree and written in one commit, to a draft that gets the image's
//! name only at the end. There is nothing to undo, so no history is kept.

use std::path::{Path, PathBuf, is_separator};

use jiff::Timestamp;

use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, WarningKind, limits};
use crate::disk::image::DraftImage;
use crate::disk::{Attributes, FileRef, MainDriveLetters, Root, TargetPath};
use crate::fetch::map_concurrently;
use crate::ledger::Ledger;
use crate::operations::change::destination::choose_strategy;
use crate::operations::open::{Snapshot, recover};
use crate::operations::open::{Target, TargetSpec};
use crate::plan::{Request, RequestItem};
use crate::systems::{
    self, ChangeReport, DosDrives, FetchedPackage, FetchedStep, PackageRef, System, SystemContext,
};
use crate::transaction::{self, Commit, CommitObserver, Content, Node, StagingPlan, Tree};

/// What a new image should be and hold.
#[derive(Debug, Clone, Default)]
pub struct ImageRequest {
    pub file: PathBuf,
    /// The size as the user typed it, such as `1440K`.
    pub size: String,
    pub is_bootable: bool,
    pub packages: Vec<RequestItem>,
    /// Files and folders to copy into the image's root.
    pub copies: Vec<PathBuf>,
    /// Commands to run once the disk has started.
    pub commands: Vec<String>,
    /// If set, this is the time of everything but the packages' files, and the image is
    /// reproducible.
    pub fixed_time: Option<Timestamp>,
}

pub struct BuiltImage {
    /// The size of the disk in bytes.
    pub size: u64,
    pub packages: Vec<PackageRef>,
    pub report: ChangeReport,
}

/// Returns the system that new images are for.
pub fn image_system() -> Result<(&'static dyn System, &'static dyn DosDrives)> {
    let with_drives =
        |system: &'static dyn System| Some((system, system.capabilities().dos_drives?));
    systems::ALL
        .into_iter()
        .find_map(with_drives)
        .ok_or_else(|| Error::invalid("no system uses FAT images"))
}

/// Builds the image. `sources` is a snapshot of [`image_system`] with no disk.
pub fn build_image(
    request: &ImageRequest,
    sources: &Snapshot,
    monitor: &Monitor,
) -> Result<BuiltImage> {
    let (_, drives) = image_system()?;
    // List the files first, since the draft may be created in a folder that is being copied.
    let copies = list_copies(request, drives)?;
    let draft = DraftImage::create(&request.file, &request.size, request.fixed_time)?;
    let root = draft.open()?;
    // The letter follows from the kind of disk, whatever the copied files say.
    let letter = drives.drive_letters(&Tree::new(&root, true))?.main;
    let root =
        root.with_main_letters(MainDriveLetters { configured: Some(letter), ..Default::default() });
    let fetcher = sources.target.fetcher(monitor);
    let cx = SystemContext { root: &root, ..sources.target.system_context(&fetcher) };
    let mut contents = Contents {
        sources,
        cx,
        tree: cx.tree(),
        packages: Vec::new(),
        report: ChangeReport::default(),
    };

    // The user's own files and packages come first, so that they can replace the usual ones.
    copies.into_iter().try_for_each(|copy| contents.add_copy(copy))?;
    if request.is_bootable || !request.packages.is_empty() {
        let in_use = drives.drive_letters(&contents.tree)?.in_use;
        if let Some(other) = in_use.into_iter().find(|&other| other != letter) {
            let message = format!(
                "the copied files put packages on {other}:, but DOS will call this disk {letter}:"
            );
            return Err(Error::invalid(message).hint("correct the drive in DOSDIR and in PKG.CFG"));
        }
    }
    contents.install(request.packages.clone())?;
    if request.is_bootable {
        let missing = drives.missing_boot_packages(&contents.tree)?;
        contents.install(missing.into_iter().map(RequestItem::install).collect()).map_err(
            |error| {
                if error.kind != ErrorKind::NotFound {
                    return error;
                }
                error
                    .context("cannot make the image bootable")
                    .hint("add a source that has it, such as the default one with --usual")
            },
        )?;
    }
    if request.is_bootable || !request.commands.is_empty() {
        drives.describe_startup_files(&request.commands, &mut contents.tree)?;
        if let Some(problem) = drives.find_boot_problem(&contents.tree)? {
            let message = format!("{} would not boot, because {problem}", request.file.display());
            if request.is_bootable {
                return Err(Error::invalid(message));
            }
            contents.report.warn(WarningKind::Record, message + "; add --boot");
        }
    }
    commit(&root, &contents.tree, sources, monitor)?;

    let Contents { packages, report, .. } = contents;
    let size = draft.size;
    draft.finish()?;
    // The image is complete even if this fails, as it does for a user with no data folder.
    if !packages.is_empty() {
        _ = register_new_disk(&request.file, sources, monitor);
    }
    Ok(BuiltImage { size, packages, report })
}

fn register_new_disk(file: &Path, sources: &Snapshot, monitor: &Monitor) -> Result<()> {
    let spec = TargetSpec {
        root: Some(file.to_owned()),
        system: Some(sources.target.system),
        ..TargetSpec::default()
    };
    let target = Target::open(&spec, &sources.target.environment, monitor)?;
    let fetcher = target.offline_fetcher(monitor);
    let context = target.target_context(&fetcher);
    Ledger::register_new_disk(&context.store, &context.read_current_state()?.1, monitor)
}

/// A file or folder of the user's, and where it goes on the image.
struct Copy {
    source: PathBuf,
    path: TargetPath,
    node: Node,
}

/// Lists everything that is to be copied, each folder before its contents. Links are followed.
fn list_copies(request: &ImageRequest, drives: &dyn DosDrives) -> Result<Vec<Copy>> {
    let mut pending = Vec::new();
    for source in request.copies.iter().rev() {
        pending.push((source.clone(), TargetPath::default()));
    }
    let mut copies = Vec::new();
    while let Some((source, folder)) = pending.pop() {
        let metadata = source.metadata().cannot("read", &source)?;
        let path = path_on_image(&source, &folder, drives)?;
        let modified = metadata.modified().ok().filter(|_| request.fixed_time.is_none());
        let node = if metadata.is_dir() {
            let entries = list_folder(&source)?.into_iter().rev();
            pending.extend(entries.map(|entry| (entry, path.clone())));
            Node::Folder(Attributes::default())
        } else if metadata.len() > u32::MAX.into() {
            return Err(Error::invalid(format!(
                "cannot copy {}: FAT cannot store a file of 4 GB or more",
                source.display()
            )));
        } else if metadata.is_file() {
            let content = Content::File { file: FileRef::from(&*source), size: metadata.len() };
            Node::File(content, Attributes { modified, ..Attributes::default() })
        } else {
            return Err(Error::invalid(format!(
                "cannot copy {}: it is neither a file nor a folder",
                source.display()
            )));
        };
        if !path.is_root() {
            copies.push(Copy { source, path, node });
        }
    }
    Ok(copies)
}

/// Returns where `source` goes in `folder`. The contents of `.` or `DIR/.` go into `folder` itself.
fn path_on_image(source: &Path, folder: &TargetPath, drives: &dyn DosDrives) -> Result<TargetPath> {
    let last_name =
        source.as_os_str().as_encoded_bytes().rsplit(|&byte| is_separator(byte.into())).next();
    if source.file_name().is_none() || last_name == Some(b".") {
        return Ok(folder.clone());
    }
    let name = file_name(source);
    let context = format!("cannot copy {}", source.display());
    if let Some(reason) = drives.invalid_name_reason(&name) {
        return Err(Error::invalid(format!("{context}: {name} {reason}"))
            .hint("rename it; DOS allows eight letters or digits, a dot and three more"));
    }
    if folder.components().count() >= limits::MAX_DEPTH {
        return Err(limits::too_many("nested folders", limits::MAX_DEPTH).context(context));
    }
    folder.child(&name).map_err(|error| error.context(context))
}

/// The contents of the image, while they are being described.
struct Contents<'a> {
    sources: &'a Snapshot,
    cx: SystemContext<'a>,
    tree: Tree<'a>,
    packages: Vec<PackageRef>,
    report: ChangeReport,
}

impl Contents<'_> {
    fn add_copy(&mut self, Copy { source, path, node }: Copy) -> Result<()> {
        if let Node::Folder(attributes) = node {
            return self.tree.make_folder(&path, attributes);
        }
        if let Some(taken) = self.tree.find_existing(&path)? {
            let message = format!(
                "cannot copy {}: another copied file is also called {taken}",
                source.display()
            );
            return Err(Error::new(ErrorKind::FileConflict, message));
        }
        self.tree.put(&path, node)
    }

    /// Plans, fetches and describes the install of some packages.
    fn install(&mut self, items: Vec<RequestItem>) -> Result<()> {
        if items.is_empty() {
            return Ok(());
        }
        let Self { sources, cx, .. } = *self;
        let system = sources.target.system;
        let plan = sources.planner().plan(&Request { items });
        if let Some(problem) = plan.problems.first() {
            return Err(problem.clone());
        }
        cx.monitor().start_phase("Fetching", plan.steps.len() as u64);
        let steps = map_concurrently(&plan.steps, |step| {
            let reference = |id| PackageRef::from(sources.catalog.package(id));
            let fetch = |id| {
                let package = reference(id);
                let payload = system.fetch(&cx, &package, &mut ChangeReport::default())?;
                Ok::<_, Error>(FetchedPackage { package, payload })
            };
            let change = step.change.map(reference, fetch).transpose()?;
            cx.monitor().advance(1);
            Ok(FetchedStep {
                change,
                forced: false,
                location: step.summary.location,
                installed_earlier: Vec::new(),
            })
        })?;
        system.describe_changes(&cx, &steps, &mut self.tree, &mut self.report)?;
        if let Some(conflict) = self.report.file_conflicts.pop() {
            return Err(conflict
                .hint("leave out the package, or the other package or copy that has that file"));
        }
        let incoming = steps.iter().filter_map(|step| step.change.incoming());
        self.packages.extend(incoming.map(|fetched| fetched.package.clone()));
        Ok(())
    }
}

fn commit(root: &Root, tree: &Tree<'_>, sources: &Snapshot, monitor: &Monitor) -> Result<()> {
    struct NoHistory;
    impl CommitObserver for NoHistory {}

    let lock = root.lock()?;
    let staging = StagingPlan::new(tree, None)?;
    let strategy = choose_strategy(&staging).map_err(|error| match error.kind {
        ErrorKind::NoSpace => {
            error.hint("choose a larger size, or put less on the image or in its root")
        }
        _ => error,
    })?;
    let commit = Commit {
        staging_plan: &staging,
        strategy,
        token: &transaction::new_commit_token(),
        lock: &lock,
        rescue_dir: &recover::rescue_dir(&sources.target.environment.ledger_store()),
        monitor,
    };
    commit.run(&mut NoHistory).map(drop)
}
