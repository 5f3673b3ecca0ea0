//! An author's work on a folder: lint, pack, index and checksum.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::mirror;
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, platform, text};
use crate::fetch::Cache;
use crate::operations::change::destination::{Destination, DestinationAccess, WriteLog};
use crate::operations::open::{Environment, Target};
use crate::systems::publishing::{IndexOutput, LintFindings, PackOptions, PublishOutput};
use crate::systems::{self, ChangeReport, Publishing, System};

/// What a command can work on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExpectedInput {
    Draft,
    Repository,
    /// Either, or a file.
    Any,
}

/// The system that a path belongs to. `stated` is the user's word for it.
pub fn detect_system_of_path(
    path: &Path,
    wanted: ExpectedInput,
    stated: Option<&'static dyn System>,
) -> Result<&'static dyn System> {
    let is_folder = path.metadata().cannot("read", path)?.is_dir();
    if !is_folder && wanted != ExpectedInput::Any {
        return Err(Error::invalid(format!("{} is not a folder", path.display())));
    }
    let fits = |publishing: &dyn Publishing| match wanted {
        _ if !is_folder => publishing.can_lint_file(path),
        ExpectedInput::Draft => publishing.is_draft(path),
        ExpectedInput::Repository => publishing.is_repository(path),
        ExpectedInput::Any => publishing.is_draft(path) || publishing.is_repository(path),
    };
    // Any folder can become a repository, and nothing else can be taken on trust.
    let candidates = match stated {
        Some(system) => vec![(system, system.publishing()?)],
        None => systems::with_publishing().collect(),
    };
    let found =
        candidates.iter().find(|(_, publishing)| fits(*publishing)).map(|(system, _)| *system);
    found.or(stated.filter(|_| wanted == ExpectedInput::Repository)).ok_or_else(|| {
        let landmarks: Vec<_> = candidates
            .iter()
            .map(|(system, publishing)| {
                format!("{} ({})", publishing.draft_marker(), system.profile().title)
            })
            .collect();
        let shown = path.display();
        let landmarks = text::format_list(&landmarks);
        let message = match wanted {
            _ if !is_folder => format!("{shown} is not a package or an index that pawl knows"),
            ExpectedInput::Draft => {
                format!("{shown} describes no package: pawl looked for {landmarks}")
            }
            ExpectedInput::Repository => format!("{shown} holds no packages"),
            ExpectedInput::Any => format!(
                "{shown} holds no packages, and describes none: pawl looked for {landmarks}"
            ),
        };
        Error::new(ErrorKind::NotFound, message)
    })
}

pub fn lint(system: &dyn System, path: &Path, monitor: &Monitor) -> Result<LintFindings> {
    let publishing = system.publishing()?;
    let mut findings = LintFindings::default();
    if !path.is_dir() {
        publishing.lint_file(path, &mut findings, monitor)?;
    }
    if publishing.is_draft(path) {
        publishing.lint_draft(path, &mut findings, monitor)?;
    }
    if publishing.is_repository(path) {
        publishing.lint_repository(path, &mut findings, monitor)?;
    }
    Ok(findings)
}

#[derive(Default)]
pub struct PackOutcome {
    /// With an error among them, nothing has been written.
    pub findings: LintFindings,
    pub files: Vec<PathBuf>,
    pub report: ChangeReport,
    pub log: WriteLog,
}

/// Whether a path, which need not exist yet, is a folder or within it.
fn is_within(path: &Path, folder: &Path) -> bool {
    let existing = path.ancestors().find_map(|above| platform::real_path(above).ok());
    existing
        .zip(platform::real_path(folder).ok())
        .is_some_and(|(path, folder)| path.starts_with(folder))
}

/// A package never goes into its own folder, where the next one would take it in.
pub fn pack(
    target: &Target,
    folder: &Path,
    mut packing: PackOptions,
    monitor: &Monitor,
) -> Result<PackOutcome> {
    let publishing = target.system.publishing()?;
    let profile = target.system.profile();
    if let Some(error) = profile.unsupported_host_error() {
        return Err(error);
    }
    if packing.compression.is_some() && !publishing.has_compression_option() {
        return Err(Error::usage(format!("--compression is not for {} packages", profile.title)));
    }
    if let Some(output) = packing.output.as_ref().filter(|output| is_within(output, folder)) {
        let message = format!("{} is within the folder that is being packed", output.display());
        return Err(Error::usage(message).hint("give --output a place outside it"));
    }
    if is_within(&packing.default_folder, folder) {
        packing.default_folder = folder.parent().unwrap_or(folder).to_owned();
    }
    let mut packed = PackOutcome::default();
    publishing.lint_draft(folder, &mut packed.findings, monitor)?;
    if packed.findings.errors().next().is_some() {
        return Ok(packed);
    }
    let scratch = scratch_folder(&target.environment)?;
    packing.scratch_dir = scratch.path().to_owned();
    let fetcher = target.fetcher(monitor);
    let cx = target.system_context(&fetcher);
    let output = publishing.pack(&cx, folder, &packing, &mut packed.report)?;
    packed.log = write_output(&target.environment, &output, monitor)?;
    publishing.after_pack(&cx, folder, &output, &mut packed.report)?;
    packed.files = output.reported_files;
    Ok(packed)
}

/// The cache is preferred because the temporary folder is often too small for a package.
fn scratch_folder(environment: &Environment) -> Result<TempDir> {
    let in_cache = Cache::new(&environment.cache_dir).create_temp_folder();
    in_cache.or_else(|_| tempfile::tempdir().cannot("create a folder in", std::env::temp_dir()))
}

/// Writes the files in one transaction where that is possible. Otherwise, as when a script holds
/// the folder's lock, each is replaced atomically on its own.
fn write_output(
    environment: &Environment,
    output: &PublishOutput,
    monitor: &Monitor,
) -> Result<WriteLog> {
    if output.should_commit_together() {
        match Destination::open(environment, &output.folder, DestinationAccess::Write) {
            Err(error) if error.kind == ErrorKind::Busy => {}
            opened => {
                let destination = opened?;
                let mut tree = destination.tree(false);
                output.describe_changes(&mut tree)?;
                destination.commit(&tree, monitor)?;
                return Ok(destination.into_log());
            }
        }
    }
    let mut log = WriteLog::default();
    for file in output.split_per_file()? {
        let destination =
            Destination::open(environment, &file.folder, DestinationAccess::Unlocked)?;
        let mut tree = destination.tree(false);
        file.describe_changes(&mut tree)?;
        destination.replace_file_by_file(&tree, monitor)?;
        log.saved_files.append(&mut destination.into_log().saved_files);
    }
    Ok(log)
}

pub fn write_index(
    environment: &Environment,
    system: &dyn System,
    folder: &Path,
    monitor: &Monitor,
) -> Result<(IndexOutput, WriteLog)> {
    // Opening the folder first recovers it, if a mirror was interrupted there.
    let recovered = Destination::open(environment, folder, DestinationAccess::Preview)?;
    let mut indexed = system.publishing()?.build_index(folder, monitor)?;
    mirror::prune_manifest(&recovered.tree(false), &mut indexed.output)?;
    let mut log = write_output(environment, &indexed.output, monitor)?;
    log.warnings.append(&mut recovered.into_log().warnings);
    Ok((indexed, log))
}

/// Writes a recipe's checksums. Returns the file, unless no source needs a sum.
pub fn write_checksums(
    target: &Target,
    recipe: &Path,
    report: &mut ChangeReport,
    monitor: &Monitor,
) -> Result<(Option<PathBuf>, WriteLog)> {
    let Some(building) = target.system.capabilities().source_builds else {
        let message = format!(
            "{} is a {} package, and has no sources to sum",
            recipe.display(),
            target.system.profile().title
        );
        return Err(Error::invalid(message).hint("`pawl index` writes a repository's checksums"));
    };
    monitor.start_phase("Fetching", 0);
    let Some(mut output) = building.generate_checksums(
        &target.system_context(&target.fetcher(monitor)),
        recipe,
        report,
    )?
    else {
        return Ok((None, WriteLog::default()));
    };
    let log = write_output(&target.environment, &output, monitor)?;
    Ok((output.reported_files.pop(), log))
}
