//! Installs and removals on a root: who gets each path, and whose file waits as an alternative.

use std::collections::HashMap;

use super::alternatives::{self, respell};
use super::database::{Line, Owners, write_manifest};
use super::etc::{self, Former, Verdict};
use super::incoming::Incoming;
use super::places::{CHOICES, choice_path, folder_of};
use super::takeout::take_out;
use crate::base::{Error, ErrorKind, Result, WarningKind, limits};
use crate::catalog::RelationKind;
use crate::disk::{Attributes, Kind, TargetPath};
use crate::systems::{Alternative, Context, FetchedStep, Report, outgoing};
use crate::transaction::{Node, Tree};

struct Installer<'a, 't> {
    cx: &'a Context<'a>,
    tree: &'a mut Tree<'t>,
    owners: Owners,
    report: &'a mut Report,
    /// What the outgoing packages had in place, by where it is.
    former: HashMap<TargetPath, Former<'a>>,
    /// The packages that change their version.
    upgraded: Vec<&'a str>,
}

/// Every old version goes before any new one comes, so that a file may move between packages,
/// and a path may turn from a file into a folder or a link.
pub fn describe(
    cx: &Context<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    let leaving: Vec<_> = outgoing(steps).map(|old| old.name.as_str()).collect();
    let mut waiting = Vec::new();
    if !leaving.is_empty() && !tree.list(&TargetPath::fixed(CHOICES))?.is_empty() {
        waiting = alternatives::list(tree, &Owners::read(tree)?)?;
        waiting.retain(|one| !leaving.contains(&one.package.as_str()));
    }
    refuse_to_strand(steps, &waiting)?;

    let owners = Owners::read_all_but(tree, &leaving)?;
    let mut former = HashMap::new();
    let mut arriving = Vec::new();
    for step in steps {
        let new = step
            .change
            .incoming()
            .map(|delivery| Incoming::read(delivery, cx.monitor()))
            .transpose()?;
        if let Some(old) = step.change.outgoing() {
            former.extend(take_out(cx, (old, new.as_ref()), &owners, tree, report)?);
        }
        arriving.extend(new);
    }
    let pairs = steps.iter().filter_map(|step| step.change.outgoing().zip(step.change.incoming()));
    let upgraded = pairs
        .filter(|(old, new)| old.version != new.package.version)
        .map(|(old, _)| old.name.as_str())
        .collect();
    let mut installer = Installer { cx, tree, owners, report, former, upgraded };
    arriving.iter().try_for_each(|new| installer.reserve(new))?;
    for new in &arriving {
        installer.put_in(new).map_err(|error| error.of(&new.name))?;
    }
    for one in &waiting {
        let gave_it_up = |step: &&FetchedStep| {
            step.change.outgoing().map(|old| &old.name) == one.active.as_ref()
        };
        let Some(step) = steps.iter().find(gave_it_up) else { continue };
        let rivals: Vec<_> = waiting.iter().filter(|other| other.path == one.path).collect();
        let is_of_the_plan = |other: &&&Alternative| step.earlier.contains(&other.package);
        let heirs: Vec<_> = if rivals.len() == 1 {
            rivals.iter().collect()
        } else {
            rivals.iter().filter(is_of_the_plan).collect()
        };
        if !step.change.is_removal()
            && let [heir] = heirs[..]
        {
            installer.fill_gap(heir)?;
        }
        installer.point_out_gap(one)?;
    }
    arriving.iter().try_for_each(|new| installer.note_missing_dependencies(new))
}

fn refuse_to_strand(steps: &[FetchedStep], waiting: &[Alternative]) -> Result<()> {
    let removals = steps.iter().filter(|step| step.change.is_removal() && !step.forced);
    for name in removals.filter_map(|step| Some(&step.change.outgoing()?.name)) {
        if let Some(Alternative { package, path, .. }) =
            waiting.iter().find(|one| one.active.as_ref() == Some(name))
        {
            let message = format!(
                "cannot remove {name}: it provides {path}, and {package}'s copy is waiting as an alternative"
            );
            let hint = format!("swap first: `pawl alternatives {package} {path}`");
            return Err(Error::new(ErrorKind::Needed, message).of(name).hint(hint));
        }
    }
    Ok(())
}

impl Installer<'_, '_> {
    /// A package that had a path in place keeps it, whichever package comes first.
    fn reserve(&mut self, new: &Incoming) -> Result<()> {
        for line in new.manifest.iter().filter(|line| !line.is_folder) {
            let Some(located) = self.tree.reach(&line.path)? else { continue };
            if self.former.get(&located).is_some_and(|former| former.package.name == *new.name) {
                self.owners.add(&new.name, located, line.path.clone());
            }
        }
        Ok(())
    }

    fn put_in(&mut self, new: &Incoming) -> Result<()> {
        let mut manifest = new.manifest.clone();
        // Folders, then links, then files: where a link and a file are one path, the file wins.
        let turn = |line: &Line| match new.tarball.entries[&line.path].kind() {
            Some(Kind::Folder) => 0,
            Some(Kind::Link) => 1,
            _ => 2,
        };
        manifest.sort_by(|a, b| a.path.cmp(&b.path));
        manifest.sort_by_cached_key(turn);
        let mut has_choices = false;
        for line in &mut manifest {
            let node = new.node(line, self.cx.settings.umask);
            if let Node::Folder(attributes) = node {
                self.tree.make_folder(&line.path, attributes)?;
                continue;
            }
            let mut located = self.tree.locate(&line.path)?;
            let owner = self.owners.of(&located).map(|(owner, _)| owner.to_owned());
            match owner {
                Some(owner) if owner != *new.name => {
                    self.announce_alternative(&new.name, &owner, &located)?;
                    line.path = choice_path(&new.name, &located)?;
                    located = self.tree.locate(&line.path)?;
                    self.tree.put_located(located.clone(), node)?;
                    has_choices = true;
                }
                _ => {
                    let twin = self
                        .owners
                        .of(&located)
                        .map(|(_, spelled)| spelled)
                        .filter(|spelled| **spelled != line.path);
                    if let (Some(twin), Some(Kind::File)) =
                        (twin, twin.and_then(|twin| new.tarball.entries.get(twin)?.kind()))
                    {
                        self.report.warn(
                            WarningKind::Record,
                            format!(
                                "{line} and /{twin} of {} are one file here, through a link",
                                new.name
                            ),
                        );
                    }
                    self.put_file(line, &located, node)?;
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

    fn announce_alternative(
        &mut self,
        name: &str,
        owner: &str,
        located: &TargetPath,
    ) -> Result<()> {
        // kiss's code takes 1 for off, and its message takes 1 for on.
        if let Some(value @ ("0" | "1")) = self.cx.settings.variable("KISS_CHOICE") {
            let message = format!(
                "cannot install {name}: /{located} belongs to {owner}, and KISS_CHOICE={value} forbids alternatives"
            );
            return Err(Error::new(ErrorKind::FileConflict, message).hint("unset KISS_CHOICE"));
        }
        let message = format!(
            "/{located} belongs to {owner}, so {name}'s becomes an alternative; swap with `pawl alternatives {name} /{located}`"
        );
        self.report.warn(WarningKind::Alternative, message);
        Ok(())
    }

    fn is_upgrade_of(&self, located: &TargetPath) -> bool {
        self.former
            .get(located)
            .is_some_and(|former| self.upgraded.contains(&former.package.name.as_str()))
    }

    fn put_file(&mut self, line: &Line, located: &TargetPath, coming: Node) -> Result<()> {
        let present = self.tree.node(located)?;
        let verdict = match (&present, &coming) {
            (Node::Link(one), Node::Link(other)) if one == other => Verdict::Keep,
            (Node::Link(_), _)
                if self.tree.is_folder(located)?
                    && self.owners.going_through(&line.path).is_some() =>
            {
                Verdict::Keep
            }
            (Node::Folder(_), Node::Link(destination)) => {
                self.report.warn(WarningKind::Record, format!("{line} is a folder that is still in use, so it does not become a link to {destination}"));
                Verdict::Keep
            }
            // As in kiss, deleting it was an edit. Installing the same version again is a repair.
            (Node::Absent, Node::File(..))
                if line.is_settings()
                    && self.is_upgrade_of(located)
                    && etc::is_unchanged(self.cx, self.former.get(located), &coming)? =>
            {
                Verdict::Keep
            }
            (Node::File(..) | Node::Link(_), _) if line.is_settings() => {
                etc::judge(self.cx, located, self.former.get(located), &present, &coming)?
            }
            _ => Verdict::Replace,
        };
        match verdict {
            Verdict::Keep => Ok(()),
            Verdict::Replace => self.tree.put_located(located.clone(), coming),
            Verdict::SaveBeside => {
                self.report.warn(
                    WarningKind::EditedFile,
                    format!("{line} was edited, so the new one is saved as {line}.new"),
                );
                self.tree.put(&located.parent().child(&format!("{}.new", located.name()))?, coming)
            }
        }
    }

    /// The file and its place, if no package has one there now.
    fn gap_of(&self, waiting: &Alternative) -> Result<Option<(Line, TargetPath)>> {
        let line = Line::file(TargetPath::parse(waiting.path.trim_start_matches('/'))?);
        let located =
            self.tree.reach(&line.path)?.filter(|located| self.owners.of(located).is_none());
        Ok(located.map(|located| (line, located)))
    }

    fn point_out_gap(&mut self, waiting: &Alternative) -> Result<()> {
        if self.gap_of(waiting)?.is_some() {
            let Alternative { package, path, .. } = waiting;
            let former = waiting.active.as_deref().unwrap_or_default();
            let message = format!(
                "{former} no longer has {path}; `pawl alternatives {package} {path}` puts {package}'s in place"
            );
            self.report.warn(WarningKind::Alternative, message);
        }
        Ok(())
    }

    /// A file that moves to a package which was upgraded first has had to wait as an alternative.
    fn fill_gap(&mut self, waiting: &Alternative) -> Result<()> {
        let Some((line, located)) = self.gap_of(waiting)? else { return Ok(()) };
        let Alternative { package, path, .. } = waiting;
        let former = waiting.active.as_deref().unwrap_or_default();
        let choice = choice_path(package, &line.path)?;
        let node = self.tree.node(&self.tree.locate(&choice)?)?;
        self.put_file(&line, &located, node)?;
        self.tree.remove(&choice)?;
        respell(self.tree, package, &choice, &line.path)?;
        self.owners.add(&package.as_str().into(), located, line.path);
        self.report.output.push(format!("{path} has moved from {former} to {package}"));
        Ok(())
    }

    /// For a plan that was told not to look at them.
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
