//! Turns the global options into a config, a target and a snapshot.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::arguments::GlobalOptions;
use super::{Cli, as_file_location, path_from_argument};
use crate::base::{Error, Location, Result};
use crate::catalog::{Package, PackageId};
use crate::config::Config;
use crate::config::target_selection::{self, TargetSelection};
use crate::fetch::Freshness;
use crate::operations::open::{Snapshot, Target, TargetSpec, no_target_error};
use crate::systems;

/// What a command needs from its snapshot.
#[derive(Clone, Copy)]
pub(super) struct LoadOptions {
    /// Whether the command needs a target, or can work on sources alone.
    pub requires_root: bool,
    /// How fresh the sources' indexes must be. `None` if the command does not read them.
    pub source_freshness: Option<Freshness>,
    /// Whether to fail if no source can be loaded.
    pub requires_working_source: bool,
}

impl LoadOptions {
    pub(super) const TARGET_ONLY: Self =
        Self { requires_root: true, source_freshness: None, requires_working_source: false };
    pub(super) const SOURCES: Self = Self {
        requires_root: false,
        source_freshness: Some(Freshness::Revalidate),
        requires_working_source: true,
    };
    /// The target and the cached indexes of its sources. No server is contacted.
    pub(super) const TARGET_AND_CACHED_SOURCES: Self = Self {
        requires_root: true,
        source_freshness: Some(Freshness::UseCached),
        requires_working_source: false,
    };
    pub(super) const TARGET_AND_SOURCES: Self = Self {
        requires_root: true,
        source_freshness: Some(Freshness::RequireCurrent),
        requires_working_source: true,
    };
}

impl Cli {
    pub(super) fn config_file(&self) -> Option<PathBuf> {
        self.options.config.as_deref().map(path_from_argument)
    }

    pub(super) fn load_config(&mut self, may_be_missing: bool) -> Result<Config> {
        let mut config = Config::load(self.config_file().as_deref(), may_be_missing)?;
        config.environment.offline = self.options.offline;
        self.console.warn_all(&config.warnings);
        Ok(config)
    }

    /// Collects the options that say which target to use. `files` are the package files that the
    /// command names.
    pub(super) fn target_selection(&self, files: Vec<Location>) -> Result<TargetSelection> {
        let GlobalOptions { target, root, partition, system, source, .. } = &self.options;
        Ok(TargetSelection {
            target: target.clone(),
            root: root.as_deref().map(path_from_argument),
            partition: *partition,
            system: system.as_deref().map(systems::by_id).transpose()?,
            sources: source
                .iter()
                .map(|text| Location::parse(text, Path::new(".")))
                .collect::<Result<_>>()?,
            files,
        })
    }

    /// Picks the target of a command. Fails if several targets were found and the options name none.
    pub(super) fn select_target(
        &mut self,
        config: &Config,
        files: Vec<Location>,
    ) -> Result<TargetSpec> {
        let selection = self.target_selection(files)?;
        let mut specs = target_selection::resolve_targets(config, &selection)?;
        let was_discovered = |spec: &TargetSpec| {
            selection.target.is_none()
                && spec.root != selection.root
                && config.find_target(&spec.name).is_err()
        };
        if let [first, second, ..] = &specs[..]
            && was_discovered(first)
            && was_discovered(second)
            && first.system.is_none()
            && second.system.is_none()
        {
            let roots = specs
                .iter()
                .filter(|spec| was_discovered(spec))
                .filter_map(|spec| Some(format!("\n  {}", spec.root.as_ref()?.display())));
            return Err(Error::usage(format!(
                "found several targets:{}",
                roots.collect::<String>()
            ))
            .hint("choose one with --root, or run `pawl` to browse them all"));
        }
        specs.drain(..).next().ok_or_else(no_target_error)
    }

    /// Opens the target and loads a snapshot, without printing its warnings. `files` become extra
    /// sources, and `adjust` can change the target's settings first.
    pub(super) fn load_snapshot_quietly(
        &mut self,
        options: LoadOptions,
        files: Vec<Location>,
        adjust: impl FnOnce(&mut TargetSpec),
    ) -> Result<Arc<Snapshot>> {
        let config = self.load_config(false)?;
        let mut spec = self.select_target(&config, files)?;
        adjust(&mut spec);
        if options.requires_root && spec.root.is_none() {
            return Err(no_target_error());
        }
        let mut target = Target::open(&spec, &config.environment, &self.console.monitor)?;
        if options.source_freshness.is_none() {
            target.sources.truncate(target.package_file_count);
        }
        let target = Arc::new(target);
        let freshness = options.source_freshness.unwrap_or(Freshness::UseCached);
        let loaded = Snapshot::load(target.clone(), freshness, &self.console.monitor);
        // A recovery is reported only by the run that made it, so print its notice even on failure.
        let notices = loaded.as_ref().map_or(&target.notices, |snapshot| &snapshot.notices).clone();
        let usable = loaded.and_then(|snapshot| {
            if options.requires_working_source {
                snapshot.require_working_source()?;
            }
            snapshot.catalog.write_cache();
            Ok(Arc::new(snapshot))
        });
        usable.inspect_err(|_| self.console.warn_all(notices.iter().map(|notice| &notice.message)))
    }

    /// Like [`Self::load_snapshot_quietly`], but prints the snapshot's warnings.
    pub(super) fn load_snapshot_with(
        &mut self,
        options: LoadOptions,
        files: Vec<Location>,
        adjust: impl FnOnce(&mut TargetSpec),
    ) -> Result<Arc<Snapshot>> {
        let snapshot = self.load_snapshot_quietly(options, files, adjust)?;
        // A command that uses only cached indexes does not warn about sources that are not cached.
        if options.source_freshness != Some(Freshness::UseCached) {
            self.console.warn_all(&snapshot.all_warnings());
        } else {
            self.console.warn_all(&snapshot.warnings);
        }
        Ok(snapshot)
    }

    pub(super) fn load_snapshot(&mut self, options: LoadOptions) -> Result<Arc<Snapshot>> {
        self.load_snapshot_with(options, Vec::new(), |_| {})
    }

    /// Loads a snapshot and finds the package that `subject` names: `NAME`, `NAME=VERSION` or a
    /// file.
    pub(super) fn load_and_find_package(
        &mut self,
        subject: &str,
        prefer_installed: bool,
    ) -> Result<(Arc<Snapshot>, PackageId)> {
        let (snapshot, ids) =
            self.load_and_find_packages(&[subject.to_owned()], prefer_installed)?;
        Ok((snapshot, ids[0]))
    }

    /// Like [`Self::load_and_find_package`], with one package for each subject.
    pub(super) fn load_and_find_packages(
        &mut self,
        subjects: &[String],
        prefer_installed: bool,
    ) -> Result<(Arc<Snapshot>, Vec<PackageId>)> {
        let files: Vec<_> =
            subjects.iter().filter_map(|subject| as_file_location(subject)).collect();
        let snapshot = self.load_snapshot_with(
            LoadOptions { requires_working_source: false, ..LoadOptions::SOURCES },
            files.clone(),
            |_| {},
        )?;
        let find = |subject: &String| {
            let file = as_file_location(subject);
            let package = match files.iter().position(|known| Some(known) == file.as_ref()) {
                Some(source) => single_package_of_file(&snapshot, source, &files[source]),
                None => snapshot
                    .find_package(subject, prefer_installed)
                    .map_err(|error| snapshot.require_working_source().err().unwrap_or(error)),
            };
            Ok(package?.id)
        };
        let ids = subjects.iter().map(find).collect::<Result<_>>()?;
        Ok((snapshot, ids))
    }
}

/// Returns the one package in `file`, which was loaded as the source at position `source`.
pub(super) fn single_package_of_file<'s>(
    snapshot: &'s Snapshot,
    source: usize,
    file: &Location,
) -> Result<Package<'s>> {
    let mut packages = snapshot.catalog.source_packages(source);
    match (packages.next(), packages.next()) {
        (Some(only), None) => Ok(only),
        _ => Err(snapshot.skipped_packages.first().cloned().unwrap_or_else(|| {
            Error::invalid(format!("{file} is not a single package"))
                .hint("to use it as a source, pass it to --source")
        })),
    }
}
