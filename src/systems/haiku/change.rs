//! Installing a package means putting its file in `packages/`, and its name in the list.

use super::metadata::{self, Columns};
use super::package::PackageFile;
use super::repository::package_name;
use super::shelf::{self, Shelf};
use super::volume::path_of;
use crate::base::{Error, ErrorKind, Result, WarningKind, text};
use crate::catalog::Place;

use crate::systems::{Context, FetchedPackage, FetchedStep, Report};
use crate::transaction::{Content, Node, Tree};

const FIRST_BOOT: &str = "FirstBootProcessingNeeded";

struct Changer<'a, 't> {
    tree: &'a mut Tree<'t>,
    report: &'a mut Report,
    is_running: bool,
    /// Like `active`, in the order of `Place`.
    shelves: [Shelf; 2],
    active: [Vec<String>; 2],
    /// Each package that goes in home and has a base package, with that one.
    bases: Vec<(String, String)>,
}

pub fn describe(
    cx: &Context<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    let shelves = Shelf::both(tree)?;
    let is_running = shelf::is_running(cx)?;
    let before = [shelves[0].active(tree)?, shelves[1].active(tree)?];
    let mut changer =
        Changer { tree, report, is_running, shelves, active: before.clone(), bases: Vec::new() };
    for step in steps {
        if let Some(old) = step.change.outgoing() {
            let path = path_of(old)?;
            changer.active[step.place as usize].retain(|name| name != path.name());
            changer.tree.remove(&path)?;
        }
        if let Some(new) = step.change.incoming() {
            changer.put(new, step.place)?;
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

    for place in [Place::System, Place::Home] {
        let is_changed = changer.active[place as usize] != before[place as usize]
            || steps.iter().any(|step| step.place == place);
        // A running volume's list is the daemon's.
        if is_changed && !is_running {
            changer.write_list(place, &before[place as usize])?;
        }
    }
    Ok(())
}

impl Changer<'_, '_> {
    fn put(&mut self, new: &FetchedPackage, place: Place) -> Result<()> {
        let file = PackageFile::open(new.payload.as_path().into())?;
        let section = file.attributes()?;
        let mut columns = Columns::default();
        file.naming(|| columns.read(&mut section.cursor(section.start)))?;
        new.package.must_be(&columns.name, &columns.version)?;
        let details = metadata::details(section.cursor(section.start))?;
        // Haiku would refuse a table of contents that is damaged or leads outside.
        file.members()?;

        let shelf = &self.shelves[place as usize];
        let name = columns.file_name();
        let path = shelf.folder.child(&name)?;
        if self.is_running && self.tree.root().exists(&path)? {
            let message = format!(
                "Haiku knows a file named {name} already, and takes the new one only after a reboot"
            );
            self.report.warn(WarningKind::NextBoot, message);
        }
        if self.tree.find(&path)?.is_some() && !self.active[place as usize].contains(&name) {
            self.report.warn(
                WarningKind::UnownedFile,
                format!("{path} was there and not active, and is replaced"),
            );
        }
        self.tree.put(&path, Node::file(Content::of_file(&new.payload)?))?;
        let active = &mut self.active[place as usize];
        active.retain(|listed| *listed != name);
        active.push(name);
        if let (Some(base), Place::Home) = (&details.set_up.base_package, place) {
            self.bases.push((new.package.name.clone(), base.to_owned()));
        }
        let marker = shelf.administrative().own(FIRST_BOOT);
        if !self.is_running && details.set_up.is_needed && self.tree.find(&marker)?.is_none() {
            self.tree.put(&marker, Node::file(Vec::new()))?;
        }
        Ok(())
    }

    /// A package's links into its base package do not reach from home to system.
    fn copy_base_packages(&mut self) -> Result<()> {
        let [system, home] = &self.shelves;
        let [in_system, in_home] = &mut self.active;
        for (name, base) in &self.bases {
            let is_base = |file: &&String| package_name(file) == base;
            let (Some(file), None) = (in_system.iter().find(is_base), in_home.iter().find(is_base))
            else {
                continue;
            };
            let Some(original) = shelf::follow(self.tree, &system.folder.child(file)?)? else {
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
    fn write_list(&mut self, place: Place, before: &[String]) -> Result<()> {
        let shelf = &self.shelves[place as usize];
        if shelf.list.is_none() {
            return Ok(());
        }
        let mut kept = Vec::new();
        let mut dead = Vec::new();
        for name in self.active[place as usize].iter().cloned() {
            if shelf.has(self.tree, &name)? { kept.push(name) } else { dead.push(name) }
        }
        if !dead.is_empty() {
            let message = format!(
                "{} is gone, and is taken off the list, which Haiku would otherwise ignore",
                text::list(&dead)
            );
            self.report.warn(WarningKind::Record, message);
        }
        if kept != before {
            self.tree.put(&shelf.list_path(), Node::file(shelf::write_list(&kept)))?;
        }
        Ok(())
    }
}
