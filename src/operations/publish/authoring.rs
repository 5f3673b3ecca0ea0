//! The commands for package authors: lint, pack, index and checksum.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::mirror;
use crate::base::{
    Error, ErrorKind, IoContext, Monitor, Result, Warning, WarningKind, platform, text,
};
use crate::fetch::Cache;
use crate::operations::change::destination::{Destination, DestinationAccess, WriteLog};
use crate::operations::open::{Environment, Target};
use crate::systems::publishing::{IndexOutput, LintFindings, PackOptions, PublishOutput};
use crate::systems::{self, ChangeReport, Publishing, System};

/// The kind of path that a command accepts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExpectedInput {
    /// A folder from which a package is built.
    Draft,
    /// A draft whose description is in a file elsewhere.
    PackageFiles,
    /// A folder of packages.
    Repository,
    /// A draft, a repository or a single file.
    Any,
}

/// Detects which system a draft, repository or file belongs to. If the user named a system, only
/// `requested_system` is considered.
pub fn detect_system_of_path(
    path: &Path,
    expected: ExpectedInput,
    requested_system: Option<&'static dyn System>,
) -> Result<&'static dyn System> {
    let is_folder = path.metadata().cannot("read", path)?.is_dir();
    if !is_folder && expected != ExpectedInput::Any {
        return Err(Error::invalid(format!("{} is not a folder", path.display())));
    }
    let recognises = |publishing: &dyn Publishing| match expected {
        _ if !is_folder => publishing.can_lint_file(path),
        ExpectedInput::Draft => publishing.is_draft(path),
        ExpectedInput::PackageFiles => {
            requested_system.is_some() || publishing.has_description_option()
        }
        ExpectedInput::Repository => publishing.is_repository(path),
        ExpectedInput::Any => publishing.is_draft(path) || publishing.is_repository(path),
    };
    let candidates = match requested_system {
        Some(system) => vec![(system, system.publishing()?)],
        None => systems::with_publishing().collect(),
    };
    let found = candidates
        .iter()
        .find(|(_, publishing)| recognises(*publishing))
        .map(|(system, _)| *system);
    if let Some(system) = found {
        return Ok(system);
    }
    // Any folder can become a repository, so the user's choice is trusted for that case only.
    if expected == ExpectedInput::Repository
        && let Some(system) = requested_system
    {
        return Ok(system);
    }
    let markers: Vec<_> = candidates
        .iter()
        .map(|(system, publishing)| {
            format!("{} ({})", publishing.draft_marker(), system.profile().title)
        })
        .collect();
    let display_path = path.display();
    let markers = text::format_list(&markers);
    let message = match expected {
        _ if !is_folder => {
            format!("{display_path} is not a package or an index in a supported format")
        }
        ExpectedInput::Draft | ExpectedInput::PackageFiles => {
            format!("{display_path} has no package definition: looked for {markers}")
        }
        ExpectedInput::Repository => format!("{display_path} contains no packages"),
        ExpectedInput::Any => format!(
            "{display_path} contains no packages and no package definition: looked for {markers}"
        ),
    };
    Err(Error::new(ErrorKind::NotFound, message))
}

/// Checks a file, draft or repository. A folder that is both a draft and a repository gets both
/// sets of checks.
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

/// The result of [`pack`].
#[derive(Default)]
pub struct PackOutcome {
    /// The draft's lint findings. If any is an error, nothing was written.
    pub findings: LintFindings,
    /// The output files to report to the user.
    pub files: Vec<PathBuf>,
    pub report: ChangeReport,
    pub log: WriteLog,
}

/// Whether `path`, which need not exist yet, is `folder` or lies within it.
fn is_within(path: &Path, folder: &Path) -> bool {
    let existing = path.ancestors().find_map(|ancestor| platform::real_path(ancestor).ok());
    let Some(existing) = existing else { return false };
    platform::real_path(folder).is_ok_and(|folder| existing.starts_with(folder))
}

/// Lints the draft in `folder` and, if it has no errors, packs it.
///
/// The package is never written inside the draft, where the next pack would include it.
pub fn pack(
    target: &Target,
    folder: &Path,
    mut options: PackOptions,
    monitor: &Monitor,
) -> Result<PackOutcome> {
    let publishing = target.system.publishing()?;
    let profile = target.system.profile();
    if let Some(error) = profile.unsupported_host_error() {
        return Err(error);
    }
    if options.compression.is_some() && !publishing.has_compression_option() {
        return Err(Error::usage(format!(
            "--compression does not apply to {} packages",
            profile.title
        )));
    }
    if options.description_file.is_some() && !publishing.has_description_option() {
        return Err(Error::usage(format!(
            "--package-info does not apply to {} packages",
            profile.title
        )));
    }
    if let Some(output) = options.output.as_ref().filter(|output| is_within(output, folder)) {
        let message = format!("{} is inside the folder that is being packed", output.display());
        return Err(Error::usage(message).hint("set --output to a path outside that folder"));
    }
    if is_within(&options.default_folder, folder) {
        options.default_folder = folder.parent().unwrap_or(folder).to_owned();
    }
    let mut outcome = PackOutcome::default();
    publishing.lint_before_pack(folder, &options, &mut outcome.findings, monitor)?;
    if outcome.findings.errors().next().is_some() {
        return Ok(outcome);
    }
    let scratch = scratch_folder(&target.environment)?;
    options.scratch_dir = scratch.path().to_owned();
    let fetcher = target.fetcher(monitor);
    let cx = target.system_context(&fetcher);
    let output = publishing.pack(&cx, folder, &options, &mut outcome.report)?;
    outcome.log = write_output(&target.environment, &output, monitor)?;
    publishing.after_pack(&cx, folder, &output, &mut outcome.report)?;
    outcome.files = output.reported_files;
    Ok(outcome)
}

/// Creates a scratch folder, preferably in the cache, because the system's temporary folder is
/// often too small for a package.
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

/// Builds and writes the index of the repository in `folder`.
pub fn write_index(
    environment: &Environment,
    system: &dyn System,
    folder: &Path,
    monitor: &Monitor,
) -> Result<(IndexOutput, WriteLog)> {
    // Opening the folder first recovers it, if a mirror was interrupted there.
    let recovered = Destination::open(environment, folder, DestinationAccess::Preview)?;
    let mut index = system.publishing()?.build_index(folder, monitor)?;
    mirror::prune_manifest(&recovered.tree(false), &mut index.output)?;
    let mut log = write_output(environment, &index.output, monitor)?;
    log.warnings
        .extend(index.warnings.iter().map(|message| Warning::new(WarningKind::Record, message)));
    log.warnings.append(&mut recovered.into_log().warnings);
    Ok((index, log))
}

/// Writes a recipe's checksums, and returns the file's path. The path is `None` if none of the
/// recipe's sources needs a checksum.
pub fn write_checksums(
    target: &Target,
    recipe: &Path,
    report: &mut ChangeReport,
    monitor: &Monitor,
) -> Result<(Option<PathBuf>, WriteLog)> {
    let Some(source_builds) = target.system.capabilities().source_builds else {
        let message = format!(
            "{} is a {} package, which has no source files to checksum",
            recipe.display(),
            target.system.profile().title
        );
        return Err(
            Error::invalid(message).hint("run `pawl index` to write a repository's checksums")
        );
    };
    monitor.start_phase("Fetching", 0);
    let Some(mut output) = source_builds.generate_checksums(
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
