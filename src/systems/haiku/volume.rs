//! A boot volume as a target. Installing a package means putting its file in `packages/`.

use std::collections::HashSet;

use super::metadata::{self, Columns};
use super::package::PackageFile;
use super::repository::{list_placed, package_name};
use crate::base::decode::{Decoded, Quirk, decode_modern};
use crate::base::{Error, ErrorKind, Location, Result, WarningKind, text};
use crate::catalog::{Flags, Listing, Place};
use crate::disk::{FileRef, Kind, TargetPath};
use crate::systems::{Context, PackageRef, Report, Task, installed_at};
use crate::transaction::{Content, Node, Tree};

pub const SYSTEM_PACKAGES: &str = "system/packages";
const HOME_PACKAGES: &str = "home/config/packages";
const LIST: &str = "administrative/activated-packages";
const FIRST_BOOT: &str = "administrative/FirstBootProcessingNeeded";
/// Only packagefs makes this folder.
const SIGN_OF_RUNNING: &str = "system/package-links";

fn is_running(cx: &Context<'_>, tree: &Tree<'_>) -> Result<bool> {
    cx.settings.running.map_or_else(|| tree.is_folder(&TargetPath::fixed(SIGN_OF_RUNNING)), Ok)
}

/// One of the two places where packages are installed.
struct Shelf {
    folder: TargetPath,
    /// `None` where every file is active: there is no list, or the daemon keeps it.
    list: Option<Decoded>,
}

impl Shelf {
    fn both(cx: &Context<'_>, tree: &Tree<'_>) -> Result<[Self; 2]> {
        let running = is_running(cx, tree)?;
        let read = |folder| {
            let folder = TargetPath::fixed(folder);
            let list = if running { None } else { tree.read(&folder.join(LIST)?)? };
            Ok::<_, Error>(Self { folder, list: list.as_deref().map(decode_modern) })
        };
        Ok([read(SYSTEM_PACKAGES)?, read(HOME_PACKAGES)?])
    }

    fn active(&self, tree: &Tree<'_>) -> Result<Vec<String>> {
        match &self.list {
            Some(list) => Ok(list.lines().map(str::to_owned).collect()),
            None => Ok(tree
                .list(&self.folder)?
                .into_iter()
                .filter(|name| name.ends_with(".hpkg"))
                .collect()),
        }
    }

    fn file(&self, tree: &Tree<'_>, name: &str) -> Result<Option<FileRef>> {
        self.folder.child(name).map_or(Ok(None), |path| tree.file(&path))
    }
}

fn is_in_home(location: &Location) -> bool {
    matches!(location, Location::OnTarget(path) if path.starts_with(HOME_PACKAGES))
}

pub fn installed(cx: &Context<'_>, tree: &Tree<'_>) -> Result<Listing> {
    let (mut files, mut faults, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for shelf in Shelf::both(cx, tree)? {
        let list = tree.root().show(&shelf.folder.join(LIST)?);
        let over = [
            Quirk::ByteOrderMark,
            Quirk::Utf16,
            Quirk::CarriageReturns,
            Quirk::TrailingSpaces,
            Quirk::NoFinalNewline,
        ];
        warnings.extend(shelf.list.as_ref().and_then(|text| text.stumbles(&list, "Haiku", &over)));
        for name in shelf.active(tree)? {
            match shelf.file(tree, &name)? {
                Some(file) => {
                    files.push((installed_at(&shelf.folder.child(&name)?).location, file))
                }
                None => {
                    let message = format!("{name} is active in {}, but is not there", shelf.folder);
                    faults
                        .push(Error::new(ErrorKind::MissingFile, message).of(package_name(&name)));
                }
            }
        }
    }
    let mut listing = list_placed(&files)?;
    // The catalog holds one installed package per name in each place.
    let (mut seen, mut twins) = (HashSet::new(), Vec::new());
    for (position, header) in listing.headers().enumerate() {
        let location = listing.index().origin(position).location;
        if !seen.insert((header.name, is_in_home(&location))) {
            warnings.push(format!(
                "{location} is a second copy of {}, which pawl leaves alone",
                header.name
            ));
            twins.push(location);
        }
    }
    if !twins.is_empty() {
        files.retain(|(location, _)| !twins.contains(location));
        listing = list_placed(&files)?;
    }
    for position in 0..listing.len() {
        if is_in_home(&listing.index().origin(position).location) {
            listing.flag(position, Flags::IN_HOME);
        }
    }
    listing.faults.extend(faults);
    listing.warnings.extend(warnings);
    Ok(listing)
}

/// Where an installed package's file is named, which for a link is not where it is read.
pub fn path_of(installed: &PackageRef) -> Result<TargetPath> {
    installed.record().ok_or_else(|| missing(installed))
}

pub fn file_of(tree: &Tree<'_>, installed: &PackageRef) -> Result<FileRef> {
    tree.file(&path_of(installed)?)?.ok_or_else(|| missing(installed))
}

fn missing(installed: &PackageRef) -> Error {
    let message = format!("{} is missing", installed.origin.location);
    Error::new(ErrorKind::MissingFile, message).of(&installed.name)
}

pub fn describe(
    cx: &Context<'_>,
    tasks: &[Task],
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    let (shelves, running) = (Shelf::both(cx, tree)?, is_running(cx, tree)?);
    let before = [shelves[0].active(tree)?, shelves[1].active(tree)?];
    let (mut active, mut to_set_up) = (before.clone(), Vec::new());
    let mut bases = Vec::new();
    for task in tasks {
        if let Some(old) = &task.old {
            let path = path_of(old)?;
            let at = usize::from(path.parent() == shelves[1].folder);
            active[at].retain(|name| name != path.name());
            tree.remove(&path)?;
        }
        let Some(new) = &task.new else { continue };
        let file = PackageFile::open(new.payload.as_path().into())?;
        let (section, mut columns) = (file.attributes()?, Columns::default());
        file.naming(|| columns.read(&mut section.cursor(section.start)))?;
        new.package.must_be(&columns.name, &columns.version)?;
        let details = metadata::details(section.cursor(section.start))?;
        // Haiku would refuse a table of contents that is damaged or leads outside.
        file.members()?;

        let at = task.place as usize;
        if let (Some(base), Place::Home) = (details.get("Base package"), task.place) {
            bases.push((&new.package.name, base.to_owned()));
        }
        let (shelf, name) = (&shelves[at], columns.file_name());
        // Installing again is what mends a list that names a file which is gone.
        for listed in std::mem::take(&mut active[at]) {
            if listed != name
                && (package_name(&listed) != new.package.name
                    || shelf.file(tree, &listed)?.is_some())
            {
                active[at].push(listed);
            }
        }
        tree.put(&shelf.folder.child(&name)?, Node::file(Content::of_file(&new.payload)?))?;
        active[at].push(name);
        if !running && metadata::SET_UP.iter().any(|label| details.get(label).is_some()) {
            to_set_up.push(&new.package.name);
            let marker = shelf.folder.join(FIRST_BOOT)?;
            if tree.find(&marker)?.is_none() {
                tree.put(&marker, Node::file(Vec::new()))?;
            }
        }
    }
    for (name, base) in bases {
        let holds_it =
            |files: &[String]| files.iter().find(|file| package_name(file) == base).cloned();
        let (Some(file), None) = (holds_it(&active[0]), holds_it(&active[1])) else { continue };
        let Some(original) = tree.find_followed(&shelves[0].folder.child(&file)?, Kind::File)?
        else {
            continue;
        };
        tree.put(&shelves[1].folder.child(&file)?, tree.node(&original)?)?;
        active[1].push(file);
        report.warn(
            WarningKind::Dependency,
            format!("{base} is copied to home, as {name} needs it beside itself"),
        );
    }
    for ((shelf, before), active) in shelves.iter().zip(before).zip(active) {
        if shelf.list.is_some() && active != before {
            let lines: String = active.iter().map(|name| format!("{name}\n")).collect();
            tree.put(&shelf.folder.join(LIST)?, Node::file(lines))?;
        }
    }
    if !to_set_up.is_empty() {
        report.warn(
            WarningKind::NextBoot,
            format!("Haiku finishes setting up {} at its next boot", text::list(&to_set_up)),
        );
    }
    Ok(())
}
