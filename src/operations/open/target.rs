//! A target: a disk, its system and its sources.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::environment::Environment;
use super::{detect, recover};

use super::context::TargetContext;
use crate::base::{Error, ErrorKind, IoContext, Location, Monitor, Result, Warning};
use crate::disk::{DiskOpener, Root, image_path};
use crate::fetch::{Fetcher, Freshness, NetworkAccess};
use crate::systems::{PackageRef, Source, System, SystemContext, TargetSettings};
use crate::transaction;

pub fn open_root(
    disks: &dyn DiskOpener,
    place: &Path,
    drives: &BTreeMap<char, PathBuf>,
) -> Result<Root> {
    let places: Vec<_> = [place].into_iter().chain(drives.values().map(PathBuf::as_path)).collect();
    let mut disks = disks.open_group(&places).into_iter();
    let mut next = |hint: &str| {
        let disk = disks.next().unwrap_or_else(|| Err(no_target_error()));
        disk.map_err(
            |error| if error.kind == ErrorKind::NotFound { error.hint(hint) } else { error },
        )
    };
    let main = next("mount the disk, or create the folder: an empty one is a valid target")?;
    let mut opened = Vec::new();
    for &letter in drives.keys() {
        opened.push((letter, next(&format!("mount drive {letter}: there"))?));
    }
    Ok(Root::from(main).with_drives(opened))
}

/// A target as it is configured. What is `None` is found out when it is opened.
#[derive(Debug, Clone, Default)]
pub struct TargetSpec {
    pub name: String,
    /// Without one, there are only sources to look at.
    pub root: Option<PathBuf>,
    pub system: Option<&'static dyn System>,
    pub sources: Option<Vec<Source>>,
    /// Package files that were named as arguments. They come before the sources.
    pub package_files: Vec<Location>,
    pub settings: TargetSettings,
}

impl TargetSpec {
    /// As far as it can be told without the sources.
    pub fn known_system(&self) -> Option<&'static dyn System> {
        self.system.or_else(|| detect::system_at_path(self.root.as_ref()?))
    }
}

pub struct Target {
    pub name: String,
    pub system: &'static dyn System,
    pub root: Root,
    /// Where this machine has the main disk: a folder, an image, or a partition of one.
    pub host_path: PathBuf,
    pub settings: TargetSettings,
    /// The files first.
    pub sources: Vec<Source>,
    pub package_file_count: usize,

    pub environment: Environment,
    /// What opening it found or did that the user should hear of.
    pub notices: Vec<Warning>,
    /// Why it must not be changed, while a recovery waits.
    pub pending_recovery: Option<Error>,
    spec: TargetSpec,
    /// Stands in for the root when there is none.
    placeholder_root: Option<TempDir>,
}

impl Target {
    /// Also recovers from a transaction that was interrupted.
    pub fn open(spec: &TargetSpec, environment: &Environment, monitor: &Monitor) -> Result<Self> {
        let empty = spec
            .root
            .is_none()
            .then(tempfile::tempdir)
            .transpose()
            .cannot("create a folder in", std::env::temp_dir())?;
        let folder =
            spec.root.as_deref().or(empty.as_ref().map(TempDir::path)).unwrap_or("".as_ref());
        let mut notices = Vec::new();
        // Half of a change could hide which partition has the system.
        if let Some(any) = detect::candidate_partition_paths(folder).first() {
            notices.extend(recover::image_journal_only(&environment.disk_opener.open(any)?.into()));
        }
        let place = detect::resolve_partition(folder)?;
        let root = open_root(&*environment.disk_opener, &place, &spec.settings.drives)?;
        let (notice, waiting) = recover::before_reading(&root, &environment.ledger_store())?;
        notices.extend(notice.filter(|notice| !notices.contains(notice)));
        let fetcher = environment.fetcher(Freshness::Revalidate, monitor);
        let named: Vec<_> = spec
            .package_files
            .iter()
            .cloned()
            .chain(spec.sources.iter().flatten().map(|source| source.location.clone()))
            .collect();
        let system = match spec.system.or_else(|| detect::system_of_disk(&root)) {
            Some(system) => system,
            None => match detect::system_of_sources(&named, &fetcher)?
                .or_else(|| detect::system_of_blank_image(&root))
                .or_else(|| detect::system_of_environment(environment).filter(|_| named.is_empty()))
            {
                Some(system) => system,
                None => return Err(detect::unknown_system_error(spec.root.as_deref(), &named)),
            },
        };
        let mut settings = spec.settings.clone();
        environment.fill_in_settings(&mut settings, system);
        let name = spec.name.clone();
        let environment = environment.clone();
        let file_count = spec.package_files.len();
        let mut target = Self {
            name,
            system,
            root,
            host_path: place,
            settings,
            sources: Vec::new(),
            package_file_count: file_count,
            environment,
            notices,
            pending_recovery: waiting,
            spec: spec.clone(),
            placeholder_root: empty,
        };
        let own = system.native_sources(&target.system_context(&fetcher));
        let sources = match &spec.sources {
            Some(listed) => merge_with_native_sources(listed, &own.unwrap_or_default()),
            None => own?,
        };
        let mut last = system
            .capabilities()
            .source_builds
            .map(|building| building.fallback_sources(&target.system_context(&fetcher)))
            .unwrap_or_default();
        last.retain(|source| !sources.contains(source));
        target.sources = spec
            .package_files
            .iter()
            .cloned()
            .map(Source::from)
            .chain(sources)
            .chain(last)
            .collect();
        Ok(target)
    }

    /// Whatever is at its place now, with the same sources.
    pub fn reopen(&self, monitor: &Monitor) -> Result<Self> {
        let sources = Some(self.sources[self.package_file_count..].to_vec());
        Self::open(&TargetSpec { sources, ..self.spec.clone() }, &self.environment, monitor)
    }

    /// Fails if it could not be opened, without asking any address.
    pub fn check_can_open(spec: &TargetSpec, environment: &Environment) -> Result<()> {
        let offline = Environment { offline: true, ..environment.clone() };
        // Recovery is left to the real opening, which has somewhere to tell of it.
        let interrupted = spec
            .root
            .as_ref()
            .map(|root| detect::candidate_partition_paths(root).pop().unwrap_or(root.clone()))
            .and_then(|root| {
                open_root(&*environment.disk_opener, &root, &spec.settings.drives).ok()
            })
            .is_some_and(|root| transaction::is_interrupted(&root).unwrap_or(false));
        match (!interrupted).then(|| Self::open(spec, &offline, &Monitor::default())) {
            Some(Err(error)) if error.kind != ErrorKind::Unreachable => Err(error),
            _ => Ok(()),
        }
    }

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

    /// Gives only what is on this machine already.
    pub fn offline_fetcher(&self, monitor: &Monitor) -> Fetcher {
        Fetcher { network_access: NetworkAccess::CacheOnly, ..self.fetcher(monitor) }
    }

    /// A glance, unless the user has asked for a download.
    pub fn online_or_offline_fetcher(&self, may_download: bool, monitor: &Monitor) -> Fetcher {
        if may_download { self.fetcher(monitor) } else { self.offline_fetcher(monitor) }
    }

    /// The scripts that a step will run, in words.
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

    /// Why it must not be changed from this machine, or on this kind of disk.
    pub fn read_only_reason(&self) -> Option<Error> {
        let profile = self.system.profile();
        if profile.needs_unix && image_path::is_image_path(&self.host_path) {
            let message = format!(
                "{} packages need file modes and symbolic links, which FAT lacks",
                profile.title
            );
            return Some(Error::invalid(message).hint("name a folder with --root"));
        }
        profile.unsupported_host_error()
    }

    /// Names this combination of a disk and its sources in the cache.
    pub fn cache_id(&self) -> String {
        let mut subject =
            if self.has_root() { self.host_path.display().to_string() } else { String::new() };
        for source in &self.sources {
            subject += &format!("\n{}", source.location);
        }
        subject
    }

    pub fn has_root(&self) -> bool {
        self.placeholder_root.is_none()
    }

    pub fn require_root(&self) -> Result<()> {
        if self.has_root() { Ok(()) } else { Err(no_target_error()) }
    }

    /// The disk that a source is, with this target as its only source.
    pub fn source_as_target(&self, source: usize) -> Option<TargetSpec> {
        let folder = self.sources.get(source)?.location.existing_folder()?;
        if !self.has_root() || !self.system.capabilities().portable_disks?.is_writable_disk(folder)
        {
            return None;
        }
        let back = Source {
            name: Some(self.name.clone()),
            ..Location::Path(self.host_path.clone()).into()
        };
        let name = crate::base::location::file_name(folder);
        Some(TargetSpec {
            name,
            root: Some(folder.to_owned()),
            system: Some(self.system),
            sources: Some(vec![back]),
            ..TargetSpec::default()
        })
    }
}

/// A source that the target names too keeps its name, its priority and its cached index.
fn merge_with_native_sources(listed: &[Source], own: &[Source]) -> Vec<Source> {
    let key =
        |source: &Source| source.location.to_unredacted_string().trim_end_matches('/').to_owned();
    let completed = |source: &Source| {
        own.iter().find(|known| key(known) == key(source)).unwrap_or(source).clone()
    };
    listed.iter().map(completed).collect()
}

pub fn no_target_error() -> Error {
    Error::usage("this needs a target, and none is given, configured or detected").hint(
        "add --root DIR, or save one with `pawl target add NAME DIR`; `pawl` alone opens a demo",
    )
}
