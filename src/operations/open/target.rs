//! Opens a configured target: opens its disks, recovers them, and finds its system and sources.

use std::path::PathBuf;

use tempfile::TempDir;

use super::context::TargetContext;
use super::drives::open_root;
use super::environment::Environment;
use super::{detect, recover};
use crate::base::{Error, ErrorKind, IoContext, Location, Monitor, Result, Warning};
use crate::disk::{Root, image_path};
use crate::fetch::{Fetcher, Freshness, NetworkAccess};
use crate::systems::{PackageRef, Source, System, SystemContext, TargetSettings};
use crate::transaction;

/// A target as the user configured it. A system or sources of `None` are detected on opening.
#[derive(Debug, Clone, Default)]
pub struct TargetSpec {
    pub name: String,
    /// The folder or image of the main disk. With `None`, only the sources can be browsed.
    pub root: Option<PathBuf>,
    pub system: Option<&'static dyn System>,
    pub sources: Option<Vec<Source>>,
    /// Package files that were named as arguments. They come before the sources.
    pub package_files: Vec<Location>,
    pub settings: TargetSettings,
}

impl TargetSpec {
    /// Returns the configured system, or else the one on the disk. Does not look at the sources.
    pub fn known_system(&self) -> Option<&'static dyn System> {
        self.system.or_else(|| detect::system_at_path(self.root.as_ref()?))
    }
}

/// An opened target: a disk with one of the supported systems, with its settings and its sources.
///
/// [`Target::open`] makes one from a [`TargetSpec`]. By then the disks are open, the system is
/// known, and any interrupted commit has been recovered, or else `notices` says why not. A target
/// holds no packages and no lock, so it stays valid across changes, and each `Snapshot` of it reads
/// the packages afresh. A target with no root stands on an empty temporary folder, so that its
/// sources can still be browsed.
pub struct Target {
    pub name: String,
    pub system: &'static dyn System,
    pub root: Root,
    /// The main disk's path on this machine: a folder, an image, or a partition of an image.
    pub host_path: PathBuf,
    pub settings: TargetSettings,
    /// The package files named as arguments, then the ordinary sources, then any fallbacks.
    pub sources: Vec<Source>,
    /// How many of the first `sources` are package files that were named as arguments.
    pub package_file_count: usize,
    pub environment: Environment,
    /// Warnings from opening the target, such as that an interrupted change was rolled back.
    pub notices: Vec<Warning>,
    /// If set, a recovery is blocked for this reason, and the target must not be changed.
    pub pending_recovery: Option<Error>,
    spec: TargetSpec,
    /// The empty folder that serves as the root if the spec has none.
    placeholder_root: Option<TempDir>,
}

impl Target {
    /// Opens the disks, recovers from any interrupted commit, and determines the system and the
    /// list of sources.
    pub fn open(spec: &TargetSpec, environment: &Environment, monitor: &Monitor) -> Result<Self> {
        let placeholder_root = match spec.root {
            Some(_) => None,
            None => Some(tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?),
        };
        let folder = spec
            .root
            .as_deref()
            .or(placeholder_root.as_ref().map(TempDir::path))
            .unwrap_or("".as_ref());
        let mut notices = Vec::new();
        // Recover the image first, since a half-written change could hide which partition has the
        // system.
        if let Some(partition) = detect::candidate_partition_paths(folder).first() {
            notices.extend(recover::image_journal_only(
                &environment.disk_opener.open(partition)?.into(),
            ));
        }
        let host_path = detect::resolve_partition(folder)?;
        let root = open_root(&*environment.disk_opener, &host_path, &spec.settings)?;
        let (notice, pending_recovery) =
            recover::before_reading(&root, &environment.ledger_store())?;
        notices.extend(notice.filter(|notice| !notices.contains(notice)));
        let fetcher = environment.fetcher(Freshness::Revalidate, monitor);
        let system = detect_system(spec, &root, environment, &fetcher)?;
        let mut settings = spec.settings.clone();
        environment.fill_in_settings(&mut settings, system);
        let mut target = Self {
            name: spec.name.clone(),
            system,
            root,
            host_path,
            settings,
            sources: Vec::new(),
            package_file_count: spec.package_files.len(),
            environment: environment.clone(),
            notices,
            pending_recovery,
            spec: spec.clone(),
            placeholder_root,
        };
        let native = system.native_sources(&target.system_context(&fetcher));
        let sources = match &spec.sources {
            Some(listed) => merge_with_native_sources(listed, &native.unwrap_or_default()),
            None => native?,
        };
        let mut fallbacks = system
            .capabilities()
            .source_builds
            .map(|builds| builds.fallback_sources(&target.system_context(&fetcher)))
            .unwrap_or_default();
        fallbacks.retain(|source| !sources.contains(source));
        target.sources = spec
            .package_files
            .iter()
            .cloned()
            .map(Source::from)
            .chain(sources)
            .chain(fallbacks)
            .collect();
        Ok(target)
    }

    /// Opens whichever disk is at the target's path now, with the same sources.
    pub fn reopen(&self, monitor: &Monitor) -> Result<Self> {
        let sources = Some(self.sources[self.package_file_count..].to_vec());
        Self::open(&TargetSpec { sources, ..self.spec.clone() }, &self.environment, monitor)
    }

    /// Fails if the target cannot be opened. Uses no network, so an unreachable source is accepted.
    pub fn check_can_open(spec: &TargetSpec, environment: &Environment) -> Result<()> {
        let offline = Environment { offline: true, ..environment.clone() };
        // Leave recovery to the real opening, which can report it to the user.
        let interrupted = spec
            .root
            .as_ref()
            .map(|root| detect::candidate_partition_paths(root).pop().unwrap_or(root.clone()))
            .and_then(|root| open_root(&*environment.disk_opener, &root, &spec.settings).ok())
            .is_some_and(|root| transaction::is_interrupted(&root).unwrap_or(false));
        if interrupted {
            return Ok(());
        }
        match Self::open(spec, &offline, &Monitor::default()) {
            Err(error) if error.kind != ErrorKind::Unreachable => Err(error),
            _ => Ok(()),
        }
    }

    /// Returns the context for calls to the system. Its `last_written` knows no history.
    pub fn system_context<'a>(&'a self, fetcher: &'a Fetcher) -> SystemContext<'a> {
        SystemContext {
            root: &self.root,
            mount_point: &self.host_path,
            case_insensitive: self.system.profile().case_insensitive,
            settings: &self.settings,
            fetcher,
            last_written: &|_| None,
        }
    }

    pub fn target_context<'a>(&'a self, fetcher: &'a Fetcher) -> TargetContext<'a> {
        TargetContext {
            system: self.system,
            cx: self.system_context(fetcher),
            store: self.environment.ledger_store(),
        }
    }

    pub fn fetcher(&self, monitor: &Monitor) -> Fetcher {
        self.environment.fetcher(Freshness::Revalidate, monitor)
    }

    /// Returns a fetcher that gives only local and cached files.
    pub fn offline_fetcher(&self, monitor: &Monitor) -> Fetcher {
        Fetcher { network_access: NetworkAccess::CacheOnly, ..self.fetcher(monitor) }
    }

    /// Returns the normal fetcher if `may_download` is set, and otherwise the offline one.
    pub fn online_or_offline_fetcher(&self, may_download: bool, monitor: &Monitor) -> Fetcher {
        if may_download { self.fetcher(monitor) } else { self.offline_fetcher(monitor) }
    }

    /// Returns a description of each script that will run when `old` is replaced by `new`.
    pub fn describe_scripts(
        &self,
        fetcher: &Fetcher,
        old: Option<&PackageRef>,
        new: Option<&PackageRef>,
    ) -> Vec<String> {
        match self.system.capabilities().commit_scripts {
            Some(scripts) => scripts.describe_scripts(&self.system_context(fetcher), old, new),
            None => Vec::new(),
        }
    }

    /// Returns why the target cannot be changed from this machine or on this kind of disk, if so.
    pub fn read_only_reason(&self) -> Option<Error> {
        let profile = self.system.profile();
        if profile.needs_unix && image_path::is_image_path(&self.host_path) {
            let message = format!(
                "{} packages need file modes and symbolic links, which FAT does not support",
                profile.title
            );
            return Some(Error::invalid(message).hint("use --root with a folder instead"));
        }
        profile.unsupported_host_error()
    }

    /// Returns the string that identifies this combination of a disk and its sources in the cache.
    pub fn cache_id(&self) -> String {
        let mut id =
            if self.has_root() { self.host_path.display().to_string() } else { String::new() };
        for source in &self.sources {
            id += &format!("\n{}", source.location);
        }
        id
    }

    /// Returns false if the target has only sources, and no disk.
    pub fn has_root(&self) -> bool {
        self.placeholder_root.is_none()
    }

    pub fn require_root(&self) -> Result<()> {
        if self.has_root() { Ok(()) } else { Err(no_target_error()) }
    }

    /// Returns a spec that opens the source with this index as a target, with the current target as
    /// its only source. Returns `None` unless that source is a disk that packages can be copied to.
    pub fn source_as_target(&self, source: usize) -> Option<TargetSpec> {
        let folder = self.sources.get(source)?.location.existing_folder()?;
        if !self.has_root() || !self.system.capabilities().portable_disks?.is_writable_disk(folder)
        {
            return None;
        }
        let this_target = Source {
            name: Some(self.name.clone()),
            ..Location::Path(self.host_path.clone()).into()
        };
        let name = crate::base::location::file_name(folder);
        Some(TargetSpec {
            name,
            root: Some(folder.to_owned()),
            system: Some(self.system),
            sources: Some(vec![this_target]),
            ..TargetSpec::default()
        })
    }
}

/// Returns the configured system, or else detects it from the disk, from the named sources, from a
/// blank image or, if no source is named, from environment variables, in that order.
fn detect_system(
    spec: &TargetSpec,
    root: &Root,
    environment: &Environment,
    fetcher: &Fetcher,
) -> Result<&'static dyn System> {
    if let Some(system) = spec.system.or_else(|| detect::system_of_disk(root)) {
        return Ok(system);
    }
    let locations: Vec<_> = spec
        .package_files
        .iter()
        .cloned()
        .chain(spec.sources.iter().flatten().map(|source| source.location.clone()))
        .collect();
    let mut system = detect::system_of_sources(&locations, fetcher)?
        .or_else(|| detect::system_of_blank_image(root));
    if system.is_none() && locations.is_empty() {
        system = detect::system_of_environment(environment);
    }
    system.ok_or_else(|| detect::unknown_system_error(spec.root.as_deref(), &locations))
}

/// Returns the `listed` sources. Any that the native tool also uses is replaced by the native
/// entry, so that it keeps its name, its priority and its cached index.
fn merge_with_native_sources(listed: &[Source], native: &[Source]) -> Vec<Source> {
    let key =
        |source: &Source| source.location.to_unredacted_string().trim_end_matches('/').to_owned();
    let prefer_native = |source: &Source| {
        native.iter().find(|known| key(known) == key(source)).unwrap_or(source).clone()
    };
    listed.iter().map(prefer_native).collect()
}

pub fn no_target_error() -> Error {
    Error::usage("this command needs a target, but none was given, configured or detected").hint(
        "add --root DIR, or save a target with `pawl target add NAME DIR`; run `pawl` with no \
         arguments to try the demo",
    )
}
