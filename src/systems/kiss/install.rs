//! Installs and removals on a root, with the `/etc` rules and alternatives.

use std::collections::HashMap;
use std::rc::Rc;

use super::alternatives;
use super::database::{Line, Owners, Record, parse_manifest, write_manifest};
use super::places::{CHOICES, INSTALLED, choice_path, folder_of};
use super::tarball::Tarball;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, ErrorKind, Monitor, Result, WarningKind, limits};
use crate::catalog::RelationKind;
use crate::disk::{Attributes, Kind, TargetPath};
use crate::systems::{Context, Delivery, Report, Task, outgoing};
use crate::transaction::{Content, Node, Tree};

/// A built package. Its manifest, not its tarball, says what gets installed.
struct Incoming {
    name: Rc<str>,
    manifest: Vec<Line>,
    tarball: Tarball,
}

impl Incoming {
    fn read(delivery: &Delivery, monitor: &Monitor) -> Result<Self> {
        let (name, tarball) = (&delivery.package.name, Tarball::list(&delivery.payload, monitor)?);
        let own = folder_of(name)?;
        let read = || {
            let bytes = tarball
                .record_file(name, "manifest")?
                .ok_or_else(|| Error::invalid(format!("it has no manifest for {name}")))?;
            let manifest = parse_manifest(&bytes).map_err(|error| error.within("its manifest"))?;
            for line in &manifest {
                if tarball
                    .entries
                    .get(&line.path)
                    .is_none_or(|node| matches!(node, Node::Folder(_)) != line.is_folder)
                {
                    return Err(Error::invalid(format!(
                        "its manifest lists {line}, which it does not hold"
                    )));
                }
                if line.path.below(&TargetPath::fixed(INSTALLED)).is_some()
                    && line.path != own
                    && line.path.below(&own).is_none()
                {
                    return Err(Error::invalid(format!(
                        "it holds {line}, which is another package's record"
                    )));
                }
            }
            Ok(manifest)
        };
        let manifest = read().map_err(|error| error.within(delivery.payload.display()).of(name))?;
        delivery.package.must_be(name, &tarball.metadata(name)?.version)?;
        Ok(Self { name: name.as_str().into(), manifest, tarball })
    }
}

struct Installer<'a, 't> {
    tree: &'a mut Tree<'t>,
    owners: Owners,
    report: &'a mut Report,
    monitor: &'a Monitor,
}

/// Every old version goes before any new one comes, so that a file may move between packages,
/// and a path may turn from a file into a folder or a link.
pub fn describe(
    cx: &Context<'_>,
    tasks: &[Task],
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    let leaving: Vec<_> = outgoing(tasks).map(|old| old.name.as_str()).collect();
    let removes = tasks.iter().any(|task| task.new.is_none());
    let waiting =
        if removes { alternatives::list(tree, &Owners::read(tree)?)? } else { Vec::new() };
    for old in outgoing(
        &tasks
            .iter()
            .filter(|task| task.new.is_none() && !task.forced)
            .cloned()
            .collect::<Vec<_>>(),
    ) {
        if let Some(stranded) = waiting.iter().find(|one| {
            one.active.as_ref() == Some(&old.name) && !leaving.contains(&one.package.as_str())
        }) {
            let (name, other, path) = (&old.name, &stranded.package, &stranded.path);
            let message = format!(
                "cannot remove {name}: it provides {path}, and {other}'s copy is waiting as an alternative"
            );
            return Err(Error::new(ErrorKind::Needed, message)
                .of(name)
                .hint(format!("swap first: `pawl alternatives {other} {path}`")));
        }
    }

    let owners = Owners::read_all_but(tree, &leaving)?;
    let mut installer = Installer { tree, owners, report, monitor: cx.monitor() };
    let mut arriving = Vec::new();
    for task in tasks {
        let new =
            task.new.as_ref().map(|delivery| Incoming::read(delivery, cx.monitor())).transpose()?;
        let old =
            task.old.as_ref().map(|old| installer.take_out(&old.name, new.as_ref())).transpose()?;
        arriving.extend(new.map(|new| (new, old.unwrap_or_default())));
    }
    for (new, old) in &arriving {
        installer.put_in(new, old).map_err(|error| error.of(&new.name))?;
    }
    arriving.iter().try_for_each(|(new, _)| installer.note_missing_dependencies(new))
}

impl Installer<'_, '_> {
    /// A link hashes as empty input.
    fn sum(&self, node: &Node, algorithm: Algorithm) -> Result<Checksum> {
        let mut sum = algorithm.of_bytes(b"");
        if let Node::File(content, _) = node {
            Content::read_each(&[content], self.monitor, |_, reader| {
                algorithm.of_reader(reader, self.monitor).map(|found| sum = found)
            })?;
        }
        Ok(sum)
    }

    /// kiss hashes what a link leads to, so a link in `/etc` counts as edited and stays.
    fn is_untouched(&self, path: &TargetPath, built: Option<&Checksum>) -> Result<bool> {
        let (Some(built), Some(file)) = (built, self.tree.find_followed(path, Kind::File)?) else {
            return Ok(false);
        };
        Ok(self.sum(&self.tree.node(&file)?, built.algorithm)? == *built)
    }

    /// Removes what the old version has. What `new` also has in `/etc` is left for `put_in`.
    fn take_out(&mut self, name: &str, new: Option<&Incoming>) -> Result<Record> {
        let mut record = match Record::read(self.tree, name) {
            Err(error) if error.kind == ErrorKind::Damaged && new.is_some() => Record::default(),
            record => record?,
        };
        if record.manifest.is_empty() {
            self.report.warn(
                WarningKind::Record,
                format!("{name} has no usable manifest, so its old files are unknown and stay"),
            );
            record.manifest = self.lines_below(folder_of(name)?)?;
        }
        let coming: HashMap<_, _> = new
            .iter()
            .flat_map(|new| {
                new.manifest.iter().map(|line| (&line.path, new.tarball.entries[&line.path].kind()))
            })
            .collect();
        let (mut files, mut folders, mut folder_links) = (Vec::new(), Vec::new(), Vec::new());
        for line in &record.manifest {
            let Some(located) = self.tree.find(&line.path)? else { continue };
            let next = coming.get(&line.path).copied().flatten();
            if line.is_folder {
                folders.extend((next != Some(Kind::Folder)).then_some(located));
            } else if self.owners.of(&located).is_some()
                || line.is_settings() && next.is_some_and(|kind| kind != Kind::Folder)
            {
            } else if line.is_settings()
                && !self.is_untouched(&located, record.etcsums.get(&line.path))?
            {
                self.report.warn(
                    WarningKind::EditedFile,
                    format!("{line} is kept, as it differs from {name}'s"),
                );
            } else if self.tree.kind(&located)? == Some(Kind::Link)
                && self.tree.is_folder(&located)?
                && matches!(next, None | Some(Kind::Link))
            {
                folder_links.push(located);
            } else {
                files.push(located);
            }
        }
        files.iter().try_for_each(|file| self.tree.remove(file))?;
        folders.sort_unstable_by(|a, b| b.cmp(a));
        folders.iter().try_for_each(|folder| self.tree.prune(folder))?;
        // As in kiss, a link to a folder outlives its package: other packages' paths may go
        // through it. It goes only with the folder.
        while let Some(link) = self.take_dangling(&mut folder_links)? {
            self.tree.remove(&link)?;
            for folder in link
                .ancestors()
                .filter(|folder| folders.binary_search_by(|known| folder.cmp(known)).is_ok())
            {
                self.tree.prune(&folder)?;
            }
        }
        Ok(record)
    }

    fn take_dangling(&self, links: &mut Vec<TargetPath>) -> Result<Option<TargetPath>> {
        for at in 0..links.len() {
            if !self.tree.is_folder(&links[at])? {
                return Ok(Some(links.swap_remove(at)));
            }
        }
        Ok(None)
    }

    fn lines_below(&self, top: TargetPath) -> Result<Vec<Line>> {
        let (mut lines, mut pending) = (Vec::new(), vec![top]);
        while let Some(path) = pending.pop() {
            let is_folder = self.tree.kind(&self.tree.locate(&path)?)? == Some(Kind::Folder);
            for name in if is_folder { self.tree.list(&path)? } else { Vec::new() } {
                pending.push(path.child(&name)?);
            }
            lines.push(Line { path, is_folder });
        }
        Ok(lines)
    }

    fn put_in(&mut self, new: &Incoming, old: &Record) -> Result<()> {
        let node_of = |line: &Line| &new.tarball.entries[&line.path];
        let mut manifest = new.manifest.clone();
        // Folders, then links, then files: where a link and a file are one path, the file wins.
        let order = |line: &Line| {
            [Kind::Folder, Kind::Link]
                .iter()
                .position(|&kind| node_of(line).kind() == Some(kind))
                .unwrap_or(2)
        };
        manifest.sort_by(|a, b| (order(a), &a.path).cmp(&(order(b), &b.path)));
        let mut has_choices = false;
        for line in &mut manifest {
            let node = node_of(line).clone();
            if let Node::Folder(attributes) = node {
                self.tree.make_folder(&line.path, attributes)?;
                continue;
            }
            let mut located = self.tree.locate(&line.path)?;
            match self.owners.of(&located).filter(|(owner, _)| *owner != &*new.name) {
                Some((owner, _)) => {
                    let name = &new.name;
                    self.report.warn(
                        WarningKind::Alternative,
                        format!(
                            "/{located} belongs to {owner}, so {name}'s becomes an \
                         alternative; swap with `pawl alternatives {name} /{located}`"
                        ),
                    );
                    line.path = choice_path(name, &located)?;
                    located = self.tree.locate(&line.path)?;
                    self.tree.put_located(located.clone(), node)?;
                    has_choices = true;
                }
                None if line.is_settings() => {
                    self.put_settings(line, &located, node, old.etcsums.get(&line.path))?
                }
                None => {
                    if self.tree.kind(&located)? == Some(Kind::File)
                        && self.owners.of(&located).is_none()
                        && old.manifest.is_empty()
                    {
                        self.report.warn(
                            WarningKind::UnownedFile,
                            format!("{line} was there with no owner, and is replaced"),
                        );
                    }
                    self.tree.put_located(located.clone(), node)?;
                }
            }
            self.owners.add(&new.name, located, line.path.clone());
        }
        if has_choices {
            manifest.push(Line { path: TargetPath::fixed(CHOICES), is_folder: true });
            let node = Node::File(write_manifest(&manifest).into(), Attributes::with_mode(0o644));
            self.tree.put(&folder_of(&new.name)?.child("manifest")?, node)?;
        }
        Ok(())
    }

    /// The rule of three checksums: as it was built, as it is on the disk, and as it comes.
    fn put_settings(
        &mut self,
        line: &Line,
        located: &TargetPath,
        new: Node,
        built: Option<&Checksum>,
    ) -> Result<()> {
        let present = self.tree.node(located)?;
        if matches!(present, Node::Absent | Node::Folder(_)) {
            return self.tree.put_located(located.clone(), new);
        }
        let algorithm = built.map_or(Algorithm::Blake3, |built| built.algorithm);
        let (on_disk, coming) = (self.sum(&present, algorithm)?, self.sum(&new, algorithm)?);
        let same = match (&present, &new) {
            (Node::Link(a), Node::Link(b)) => a == b,
            (Node::File(..), Node::File(..)) => on_disk == coming,
            _ => false,
        };
        if built == Some(&coming) && (same || built != Some(&on_disk)) {
            // The package's copy has not changed, so whatever the user did stands.
            Ok(())
        } else if same || built == Some(&on_disk) {
            self.tree.put_located(located.clone(), new)
        } else {
            self.report.warn(
                WarningKind::EditedFile,
                format!("{line} was edited, so the new one is saved as {line}.new"),
            );
            self.tree.put(&located.parent().child(&format!("{}.new", located.name()))?, new)
        }
    }

    /// A tarball from the cache may link to libraries that its repository does not name.
    fn note_missing_dependencies(&mut self, new: &Incoming) -> Result<()> {
        let relations = new.tarball.metadata(&new.name)?.relations();
        for needed in relations
            .iter()
            .filter(|relation| relation.kind == RelationKind::Requires)
            .take(limits::DEPTH)
        {
            if !folder_of(&needed.name).map_or(Ok(false), |folder| self.tree.is_folder(&folder))? {
                self.report.warn(
                    WarningKind::Dependency,
                    format!("{} needs {}, which is not installed", new.name, needed.name),
                );
            }
        }
        Ok(())
    }
}
