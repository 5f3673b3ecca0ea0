//! Describes installs and removals on a Haiku volume.
//!
//! Installing a package puts its file in `packages/` and its name in the activation file. Removing
//! it does the reverse. `boot_states` separately saves the files that a change removes.

use super::hpkg::HpkgFile;
use super::metadata::{self, HeaderAttributes};
use super::packages_dir::{self, PackagesDir};
use super::repository::package_name_of_file;
use super::volume::installed_path;
use crate::base::{Error, ErrorKind, Result, WarningKind, text};
use crate::catalog::InstallLocation;

use crate::systems::{ChangeReport, FetchedPackage, FetchedStep, SystemContext};
use crate::transaction::{Content, Node, Tree};

/// An empty file that makes Haiku set up its packages at the next boot: it runs their post-install
/// scripts, and creates their users, groups and writable files.
const FIRST_BOOT_MARKER: &str = "FirstBootProcessingNeeded";

/// The working state of [`describe_changes`].
struct ChangeBuilder<'a, 't> {
    tree: &'a mut Tree<'t>,
    report: &'a mut ChangeReport,
    is_running: bool,
    /// The two packages folders, indexed by [`InstallLocation`].
    packages_dirs: [PackagesDir; 2],
    /// The names of the files that will be active in each of `packages_dirs`.
    active_files: [Vec<String>; 2],
    home_base_packages: Vec<BasePackageRequirement>,
}

/// A package that is being installed in home, and the base package that it needs there too.
struct BasePackageRequirement {
    name: String,
    base: String,
}

/// Describes `steps` on `tree`. The activation files are updated only if Haiku is not running.
pub fn describe_changes(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let packages_dirs = PackagesDir::read_system_and_home(tree)?;
    let is_running = packages_dir::is_running(cx)?;
    let before =
        [packages_dirs[0].active_file_names(tree)?, packages_dirs[1].active_file_names(tree)?];
    let mut builder = ChangeBuilder {
        tree,
        report,
        is_running,
        packages_dirs,
        active_files: before.clone(),
        home_base_packages: Vec::new(),
    };
    for step in steps {
        if let Some(old) = step.change.outgoing() {
            let path = installed_path(old)?;
            builder.active_files[step.location as usize].retain(|name| name != path.name());
            builder.tree.remove(&path)?;
        }
        if let Some(new) = step.change.incoming() {
            builder.add_package(new, step.location)?;
        }
    }
    builder.copy_base_packages()?;
    // If the steps change no file, all that they would do is repair the activation file. While
    // Haiku runs, only its package daemon may write that, so refuse.
    if is_running && !steps.is_empty() && builder.tree.changes()?.is_empty() {
        let error = Error::new(
            ErrorKind::Busy,
            "pawl cannot fix the list of active packages while Haiku is running, because the \
             package daemon manages it",
        );
        return Err(error.hint("reinstall the package, or fix the list when Haiku is not running"));
    }

    for location in [InstallLocation::System, InstallLocation::Home] {
        let is_changed = builder.active_files[location as usize] != before[location as usize]
            || steps.iter().any(|step| step.location == location);
        // While Haiku runs, its package daemon updates the activation file.
        if is_changed && !is_running {
            builder.update_activation_file(location, &before[location as usize])?;
        }
    }
    Ok(())
}

impl ChangeBuilder<'_, '_> {
    /// Validates a fetched package, puts it in `location` under its canonical name, and activates
    /// it.
    fn add_package(&mut self, new: &FetchedPackage, location: InstallLocation) -> Result<()> {
        let file = HpkgFile::open(new.payload.as_path().into())?;
        let section = file.read_attributes_section()?;
        let mut header_attributes = HeaderAttributes::default();
        file.with_file_context(|| {
            header_attributes.read(&mut section.cursor_at(section.attributes_start))
        })?;
        new.package
            .require_name_and_version(&header_attributes.name, &header_attributes.version)?;
        let details = metadata::read_details(section.cursor_at(section.attributes_start))?;
        // Reject a table of contents that is damaged or leads out of the package, as Haiku would.
        file.read_entries()?;

        let packages_dir = &self.packages_dirs[location as usize];
        let name = header_attributes.canonical_file_name();
        let path = packages_dir.folder.child(&name)?;
        if self.is_running && self.tree.root().exists(&path)? {
            let message = format!(
                "Haiku already has a file named {name}, and will only use the new one after a \
                 reboot"
            );
            self.report.warn(WarningKind::NextBoot, message);
        }
        if self.tree.find_existing(&path)?.is_some()
            && !self.active_files[location as usize].contains(&name)
        {
            self.report.warn(
                WarningKind::UnownedFile,
                format!("{path} already exists but is not active, and will be replaced"),
            );
        }
        self.tree.put(&path, Node::file(Content::from_file(&new.payload)?))?;
        let active = &mut self.active_files[location as usize];
        active.retain(|listed| *listed != name);
        active.push(name);
        if location == InstallLocation::Home
            && let Some(base) = &details.activation.base_package
        {
            self.home_base_packages.push(BasePackageRequirement {
                name: new.package.name.clone(),
                base: base.to_owned(),
            });
        }
        let marker = packages_dir.administrative_folder().join_unchecked(FIRST_BOOT_MARKER);
        if !self.is_running
            && details.activation.needs_setup
            && self.tree.find_existing(&marker)?.is_none()
        {
            self.tree.put(&marker, Node::file(Vec::new()))?;
        }
        Ok(())
    }

    /// Copies the base package of each new home package from system to home, unless home has it. A
    /// package such as `x_devel` has links into its base package `x`, and they do not reach from
    /// home to system.
    fn copy_base_packages(&mut self) -> Result<()> {
        let [system, home] = &self.packages_dirs;
        let [in_system, in_home] = &mut self.active_files;
        for BasePackageRequirement { name, base } in &self.home_base_packages {
            let is_base = |file: &str| package_name_of_file(file) == base;
            if in_home.iter().any(|file| is_base(file)) {
                continue;
            }
            let Some(file) = in_system.iter().find(|file| is_base(file)) else { continue };
            let Some(original) =
                packages_dir::resolve_file_path(self.tree, &system.folder.child(file)?)?
            else {
                continue;
            };
            self.tree.put(&home.folder.child(file)?, self.tree.node(&original)?)?;
            in_home.push(file.clone());
            self.report.warn(
                WarningKind::Dependency,
                format!(
                    "{base} will be copied to home, because {name} needs it in the same location"
                ),
            );
        }
        Ok(())
    }

    /// Rewrites a location's activation file, if it has one and the list differs from `before`.
    /// Missing files are left out, because a single one makes Haiku ignore the whole list.
    fn update_activation_file(
        &mut self,
        location: InstallLocation,
        before: &[String],
    ) -> Result<()> {
        let packages_dir = &self.packages_dirs[location as usize];
        if packages_dir.activation_file.is_none() {
            return Ok(());
        }
        let mut present = Vec::new();
        let mut missing = Vec::new();
        for name in self.active_files[location as usize].iter().cloned() {
            if packages_dir.contains(self.tree, &name)? {
                present.push(name)
            } else {
                missing.push(name)
            }
        }
        if !missing.is_empty() {
            let message = format!(
                "{} is missing, and will be removed from the list of active packages; otherwise \
                 Haiku would ignore the whole list",
                text::format_list(&missing)
            );
            self.report.warn(WarningKind::Record, message);
        }
        if present != before {
            self.tree.put(
                &packages_dir.activation_file_path(),
                Node::file(packages_dir::format_activation_file(&present)),
            )?;
        }
        Ok(())
    }
}
