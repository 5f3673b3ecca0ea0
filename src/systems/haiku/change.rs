//! Installing a package means putting its file in `packages/`, and its name in the list.

use super::hpkg::HpkgFile;
use super::metadata::{self, HeaderAttributes};
use super::packages_dir::{self, PackagesDir};
use super::repository::package_name_of_file;
use super::volume::installed_path;
use crate::base::{Error, ErrorKind, Result, WarningKind, text};
use crate::catalog::InstallLocation;

use crate::systems::{ChangeReport, FetchedPackage, FetchedStep, SystemContext};
use crate::transaction::{Content, Node, Tree};

const FIRST_BOOT_MARKER: &str = "FirstBootProcessingNeeded";

struct ChangeBuilder<'a, 't> {
    tree: &'a mut Tree<'t>,
    report: &'a mut ChangeReport,
    is_running: bool,
    /// Like `active`, in the order of `Place`.
    packages_dirs: [PackagesDir; 2],
    active_files: [Vec<String>; 2],
    /// Each package that goes in home and has a base package, with that one.
    home_base_packages: Vec<(String, String)>,
}

pub fn describe_changes(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let shelves = PackagesDir::read_system_and_home(tree)?;
    let is_running = packages_dir::is_running(cx)?;
    let before = [shelves[0].active_file_names(tree)?, shelves[1].active_file_names(tree)?];
    let mut changer = ChangeBuilder {
        tree,
        report,
        is_running,
        packages_dirs: shelves,
        active_files: before.clone(),
        home_base_packages: Vec::new(),
    };
    for step in steps {
        if let Some(old) = step.change.outgoing() {
            let path = installed_path(old)?;
            changer.active_files[step.location as usize].retain(|name| name != path.name());
            changer.tree.remove(&path)?;
        }
        if let Some(new) = step.change.incoming() {
            changer.add_package(new, step.location)?;
        }
    }
    changer.copy_base_packages()?;
    if is_running && !steps.is_empty() && changer.tree.changes()?.is_empty() {
        let problem = Error::new(
            ErrorKind::Busy,
            "the list of a running volume is the package daemon's, so pawl cannot mend it",
        );
        return Err(
            problem.hint("install the package again, or mend the list when Haiku is not running")
        );
    }

    for place in [InstallLocation::System, InstallLocation::Home] {
        let is_changed = changer.active_files[place as usize] != before[place as usize]
            || steps.iter().any(|step| step.location == place);
        // A running volume's list is the daemon's.
        if is_changed && !is_running {
            changer.update_activation_file(place, &before[place as usize])?;
        }
    }
    Ok(())
}

impl ChangeBuilder<'_, '_> {
    fn add_package(&mut self, new: &FetchedPackage, place: InstallLocation) -> Result<()> {
        let file = HpkgFile::open(new.payload.as_path().into())?;
        let section = file.read_attributes_section()?;
        let mut columns = HeaderAttributes::default();
        file.with_file_context(|| columns.read(&mut section.cursor_at(section.attributes_start)))?;
        new.package.require_name_and_version(&columns.name, &columns.version)?;
        let details = metadata::read_details(section.cursor_at(section.attributes_start))?;
        // Haiku would refuse a table of contents that is damaged or leads outside.
        file.read_entries()?;

        let shelf = &self.packages_dirs[place as usize];
        let name = columns.canonical_file_name();
        let path = shelf.folder.child(&name)?;
        if self.is_running && self.tree.root().exists(&path)? {
            let message = format!(
                "Haiku knows a file named {name} already, and takes the new one only after a reboot"
            );
            self.report.warn(WarningKind::NextBoot, message);
        }
        if self.tree.find_existing(&path)?.is_some()
            && !self.active_files[place as usize].contains(&name)
        {
            self.report.warn(
                WarningKind::UnownedFile,
                format!("{path} was there and not active, and is replaced"),
            );
        }
        self.tree.put(&path, Node::file(Content::from_file(&new.payload)?))?;
        let active = &mut self.active_files[place as usize];
        active.retain(|listed| *listed != name);
        active.push(name);
        if let (Some(base), InstallLocation::Home) = (&details.activation.base_package, place) {
            self.home_base_packages.push((new.package.name.clone(), base.to_owned()));
        }
        let marker = shelf.administrative_folder().join_unchecked(FIRST_BOOT_MARKER);
        if !self.is_running
            && details.activation.needs_setup
            && self.tree.find_existing(&marker)?.is_none()
        {
            self.tree.put(&marker, Node::file(Vec::new()))?;
        }
        Ok(())
    }

    /// A package's links into its base package do not reach from home to system.
    fn copy_base_packages(&mut self) -> Result<()> {
        let [system, home] = &self.packages_dirs;
        let [in_system, in_home] = &mut self.active_files;
        for (name, base) in &self.home_base_packages {
            let is_base = |file: &&String| package_name_of_file(file) == base;
            let (Some(file), None) = (in_system.iter().find(is_base), in_home.iter().find(is_base))
            else {
                continue;
            };
            let Some(original) =
                packages_dir::resolve_file_path(self.tree, &system.folder.child(file)?)?
            else {
                continue;
            };
            self.tree.put(&home.folder.child(file)?, self.tree.node(&original)?)?;
            in_home.push(file.clone());
            self.report.warn(
                WarningKind::Dependency,
                format!("{base} is copied to home, as {name} needs it beside itself"),
            );
        }
        Ok(())
    }

    /// One line for a missing file makes Haiku ignore the list, so no such line is written back.
    fn update_activation_file(&mut self, place: InstallLocation, before: &[String]) -> Result<()> {
        let shelf = &self.packages_dirs[place as usize];
        if shelf.activation_file.is_none() {
            return Ok(());
        }
        let mut kept = Vec::new();
        let mut dead = Vec::new();
        for name in self.active_files[place as usize].iter().cloned() {
            if shelf.contains(self.tree, &name)? { kept.push(name) } else { dead.push(name) }
        }
        if !dead.is_empty() {
            let message = format!(
                "{} is gone, and is taken off the list, which Haiku would otherwise ignore",
                text::format_list(&dead)
            );
            self.report.warn(WarningKind::Record, message);
        }
        if kept != before {
            self.tree.put(
                &shelf.activation_file_path(),
                Node::file(packages_dir::format_activation_file(&kept)),
            )?;
        }
        Ok(())
    }
}
