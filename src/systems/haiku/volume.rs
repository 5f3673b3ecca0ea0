//! A boot volume as a target. Installing a package means putting its file in `packages/`.

use std::collections::HashSet;

use super::metadata::{self, Columns};
use super::package::PackageFile;
use super::repository::{list_files, package_name};
use crate::base::decode::{Decoded, Quirk, decode_modern};
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::Listing;
use crate::systems::{Context, PackageRef, Report, Task};
use crate::transaction::{Content, Node, TargetPath, Tree};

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

    fn file(&self, tree: &Tree<'_>, name: &str) -> Result<Option<std::path::PathBuf>> {
        self.folder.child(name).map_or(Ok(None), |path| tree.host_file(&path))
    }
}

pub fn installed(cx: &Context<'_>) -> Result<Listing> {
    let tree = cx.tree();
    let (mut paths, mut faults, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for shelf in Shelf::both(cx, &tree)? {
        let list = tree.root().host_path(&shelf.folder.join(LIST)?);
        let over = [
            Quirk::ByteOrderMark,
            Quirk::Utf16,
            Quirk::CarriageReturns,
            Quirk::TrailingSpaces,
            Quirk::NoFinalNewline,
        ];
        warnings.extend(
            shelf.list.as_ref().and_then(|text| text.stumbles(list.display(), "Haiku", &over)),
        );
        for name in shelf.active(&tree)? {
            match shelf.file(&tree, &name)? {
                Some(path) => paths.push(path),
                None => {
                    let message = format!("{name} is active in {}, but is not there", shelf.folder);
                    faults
                        .push(Error::new(ErrorKind::MissingFile, message).of(package_name(&name)));
                }
            }
        }
    }
    let mut listing = list_files(&paths)?;
    // The catalog holds one installed package per name.
    let mut seen = HashSet::new();
    let (first, twins): (Vec<_>, Vec<_>) =
        (0..listing.len()).partition(|&at| seen.insert(listing.header(at).name));
    if !twins.is_empty() {
        let path = |at| listing.index().origin(at).location;
        warnings.extend(twins.iter().map(|&at| {
            format!(
                "{} is a second copy of {}, which pawl leaves alone",
                path(at),
                listing.header(at).name
            )
        }));
        let first: Vec<_> =
            first.into_iter().filter_map(|at| Some(path(at).path()?.to_owned())).collect();
        faults.append(&mut listing.faults);
        listing = list_files(&first)?;
    }
    listing.faults.extend(faults);
    listing.warnings.extend(warnings);
    Ok(listing)
}

/// Where an installed package's file is named, which for a link is not where it is read.
pub fn path_of(tree: &Tree<'_>, installed: &PackageRef) -> Result<TargetPath> {
    let file = &installed.origin.location;
    for by_own_name in [true, false] {
        for shelf in [SYSTEM_PACKAGES, HOME_PACKAGES].map(TargetPath::fixed) {
            let names = if by_own_name { vec![file.name()] } else { tree.list(&shelf)? };
            for path in names.iter().filter_map(|name| shelf.child(name).ok()) {
                if tree.host_file(&path)?.as_deref() == file.path() {
                    return Ok(path);
                }
            }
        }
    }
    Err(Error::new(ErrorKind::MissingFile, format!("{file} is missing")).of(&installed.name))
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
    for task in tasks {
        let mut shelf = None;
        if let Some(old) = &task.old {
            let path = path_of(tree, old)?;
            let at = usize::from(path.parent() == shelves[1].folder);
            active[at].retain(|name| name != path.name());
            tree.remove(&path)?;
            shelf = Some(at);
        }
        let Some(new) = &task.new else { continue };
        let file = PackageFile::open(&new.payload)?;
        let (section, mut columns) = (file.attributes()?, Columns::default());
        file.naming(|| columns.read(&mut section.cursor(section.start)))?;
        new.package.must_be(&columns.name, &columns.version)?;
        let details = metadata::details(section.cursor(section.start))?;
        // Haiku would refuse a table of contents that is damaged or leads outside.
        file.members()?;

        let holding = |name: &str| {
            active.iter().position(|files| files.iter().any(|file| package_name(file) == name))
        };
        let at = shelf
            .or_else(|| holding(details.get("Base package")?))
            .unwrap_or(usize::from(cx.settings.home));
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
    for ((shelf, before), active) in shelves.iter().zip(before).zip(active) {
        if shelf.list.is_some() && active != before {
            let lines: String = active.iter().map(|name| format!("{name}\n")).collect();
            tree.put(&shelf.folder.join(LIST)?, Node::file(lines))?;
        }
    }
    if !to_set_up.is_empty() {
        report
            .warnings
            .push(format!("Haiku finishes setting up {} at its next boot", text::list(&to_set_up)));
    }
    Ok(())
}
