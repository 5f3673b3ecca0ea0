//! A target with a source of samples, driven through the same operations as both faces.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use test_support::{Files, files, write};

use super::machine::{Fault, Machine};
use crate::base::{Location, Monitor, Result};
use crate::catalog::{
    Catalog, Details, Flags, Header, Listing, Operator, PlainIndex, Relation, RelationKind, Rules,
};
use crate::config::Config;
use crate::fetch::Freshness;
use crate::operations::change::apply::{Outcome, apply};
use crate::operations::change::destination::WriteLog;
use crate::operations::change::proposal::{ChangeCommand, ChangeRequest, Proposal};
use crate::operations::change::propose::propose;
use crate::operations::open::{Environment, Snapshot, Target, TargetSpec};
use crate::operations::publish::unpack::Unpacking;
use crate::plan::{Removal, Request, Wish};
use crate::systems::Sample;

pub const SYSTEMS: [&str; 4] = ["claw", "haiku", "svardos", "kiss"];

pub fn sample(name: &str, version: &str, files: &[(&str, &str)]) -> Sample {
    let files = files.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect();
    Sample {
        name: name.into(),
        version: version.into(),
        summary: format!("About {name}"),
        files,
        ..Sample::default()
    }
}

/// A version in the system's form.
pub fn version_for(system: &str, number: usize) -> String {
    format!("{number}{}", if matches!(system, "kiss" | "haiku") { "-1" } else { "" })
}

/// `install a b=2; remove c --cascade; upgrade; autoremove; unhold d`
pub fn request(text: &str) -> Request {
    let wishes = text.split(';').flat_map(|command| {
        let words: Vec<_> = command.split_whitespace().collect();
        let has = |flag| words.contains(&flag);
        let how = if has("--cascade") {
            Removal::Cascade
        } else if has("--force") {
            Removal::Force
        } else {
            Removal::Checked
        };
        let named =
            words[1..].iter().filter(|word| !word.starts_with("--")).map(|&name| match words[0] {
                "install" => Wish::install(name).alone(has("--no-deps")).again(has("--reinstall")),
                "remove" => Wish::Remove { name: name.into(), how },
                "unhold" => Wish::Release { name: name.into() },
                _ => Wish::Upgrade { name: name.into() },
            });
        match words[..] {
            ["upgrade"] => vec![Wish::UpgradeAll],
            ["upgrade", "--sync"] => vec![Wish::UpgradeAll, Wish::Sync],
            ["autoremove"] => vec![Wish::Autoremove],
            _ => named.collect(),
        }
    });
    wishes.collect()
}

/// `name`, `name >= 2` or `name = 2 compat >= 1`.
fn relation(kind: RelationKind, text: &str) -> Relation<'static> {
    let words: Vec<_> = text.split_whitespace().collect();
    let operator = |symbol| {
        Operator::ALL.into_iter().find(|known| known.symbol() == symbol).unwrap_or(Operator::Equal)
    };
    let version = words.get(2).map(|version| (operator(words[1]), (*version).into()));
    Relation {
        kind,
        name: words[0].into(),
        version,
        compatible: words.get(5).map(|oldest| (*oldest).into()),
    }
    .owned()
}

fn relations_of(sample: &Sample) -> Vec<Relation<'static>> {
    use RelationKind::*;
    let lists = [
        (Provides, &sample.provides),
        (Requires, &sample.requires),
        (BuildRequires, &sample.build_requires),
        (Conflicts, &sample.conflicts),
        (Replaces, &sample.replaces),
        (Supplements, &sample.supplements),
        (Provides, &vec![format!("{} = {}", sample.name, sample.version)]),
    ];
    lists
        .into_iter()
        .flat_map(|(kind, texts)| texts.iter().map(move |text| relation(kind, text)))
        .collect()
}

/// A catalog with no files behind it. A sample's `fields` name its flags.
pub fn catalog(rules: &'static Rules, installed: &[Sample], offered: &[Sample]) -> Catalog {
    let listing = |samples: &[Sample]| -> Listing {
        let mut index = PlainIndex::default();
        for sample in samples {
            let relations = relations_of(sample);
            let named = [
                ("system", Flags::PROTECTED),
                ("source", Flags::ON_REQUEST),
                ("unbuilt", Flags::NEEDS_BUILD),
                ("damaged", Flags::DAMAGED),
            ];
            let flags = named.into_iter().fold(Flags::default(), |flags, (word, flag)| {
                flags.with(flag, sample.field(word).is_some())
            });
            let header = Header {
                name: &sample.name,
                version: &sample.version,
                flags,
                architecture: sample.field("foreign").map(|_| "arm"),
                ..Header::default()
            };
            index
                .push(header, relations, Details::default(), Location::Path(PathBuf::new()).into())
                .unwrap();
        }
        index.finish()
    };
    Catalog::new(rules, listing(installed), vec![listing(offered)], Some("x86_64"))
}

pub struct World {
    folder: tempfile::TempDir,
    pub spec: TargetSpec,
    pub environment: Environment,
    /// Has the target and the data folder, unless they are real folders.
    machine: Option<Machine>,
}

impl World {
    pub fn new(system: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let text = format!(
            "cache_folder = 'cache'\ndata_folder = 'data'\ndemo = true\n[targets.test]\nsystem = '{system}'\nroot = 'root'\nsources = ['source']"
        );
        let mut config = Config::parse(text.as_bytes(), folder.path().join("config.toml")).unwrap();
        write(folder.path().join("root/unrelated"), "the user's own");
        if system == "haiku" {
            write(folder.path().join("root/system/packages/administrative/activated-packages"), "");
        }
        Self {
            folder,
            spec: config.targets.remove(0),
            environment: config.environment,
            machine: None,
        }
    }

    /// The sources and the cache are still real folders.
    pub fn in_memory(system: &str) -> Self {
        let mut world = Self::new(system);
        let machine = Machine::default();
        let root = world.path("root");
        let data = world.path("data");
        machine.mount(&root);
        machine.mount(&data);
        for (path, (kind, bytes)) in files(&root) {
            if kind.starts_with("file") {
                machine.put(&root, &path, bytes);
            }
        }
        world.environment.disks = Arc::new(machine.clone());
        Self { machine: Some(machine), ..world }
    }

    pub fn machine(&self) -> &Machine {
        self.machine.as_ref().unwrap()
    }

    /// As its user would.
    pub fn put(&self, path: &str, contents: impl AsRef<[u8]>) {
        match &self.machine {
            Some(machine) => machine.put(&self.path("root"), path, contents),
            None => write(self.path("root").join(path), contents),
        }
    }

    /// A SvarDOS target whose games go to a second drive.
    pub fn with_drive_d(mut self) -> Self {
        std::fs::create_dir(self.path("d")).unwrap();
        self.machine().mount(&self.path("d"));
        self.put("SVARDOS/PKG.CFG", "DIR GAMES D:\\GAMES\r\n");
        self.spec.settings.drives.insert('D', self.path("d"));
        self
    }

    /// The data folder is on the target's volume. It must still be empty.
    pub fn sharing_one_volume(self) -> Self {
        self.machine().share(&self.path("data"), &self.path("root"));
        self
    }

    /// Leaves this many bytes free on the volume of a place.
    pub fn fill(&self, place: &str, free: u64) {
        self.machine()
            .volume(&self.path(place), |volume| volume.capacity = Some(volume.used() + free));
    }

    /// The target has no links and no modes from now on.
    pub fn like_fat(self) -> Self {
        self.machine().volume(&self.path("root"), |volume| volume.like_fat = true);
        self
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// Those of other drives too, as `D:/...`.
    pub fn files(&self) -> Files {
        let Some(machine) = &self.machine else { return files(&self.path("root")) };
        let mut all = machine.files(&self.path("root"));
        for (letter, place) in &self.spec.settings.drives {
            let on_drive = machine.files(place).into_iter();
            all.extend(on_drive.map(|(path, state)| (format!("{letter}:/{path}"), state)));
        }
        all
    }

    /// In place of what the source had.
    pub fn offer(&self, samples: &[Sample]) {
        _ = std::fs::remove_dir_all(self.path("source"));
        self.spec.system.unwrap().write_samples(&self.path("source"), samples).unwrap();
    }

    pub fn target(&self) -> Result<Target> {
        Target::open(&self.spec, &self.environment, &Monitor::default())
    }

    /// Without the sources.
    pub fn survey(&self) -> Result<Snapshot> {
        let mut target = self.target()?;
        target.sources.clear();
        Snapshot::load(Arc::new(target), Freshness::Cached, &Monitor::default())
    }

    pub fn open(&self) -> Result<Arc<Snapshot>> {
        Snapshot::load(Arc::new(self.target()?), Freshness::Checked, &Monitor::default())
            .map(Arc::new)
    }

    /// `undo`, or a request. It may end in `--no-undo`.
    pub fn propose(&self, line: &str) -> Result<Proposal> {
        let command = if line == "undo" {
            ChangeCommand::Undo(Vec::new())
        } else {
            ChangeCommand::Packages(request(line))
        };
        let ask = ChangeRequest { command, keep_undo: !line.ends_with("--no-undo") };
        propose(&self.open()?, &ask, &Monitor::default())
    }

    pub fn attempt(&self, command: &str) -> Result<Outcome> {
        let outcome = apply(&self.propose(command)?, &Monitor::default());
        outcome.problems.first().cloned().map_or(Ok(outcome), Err)
    }

    pub fn unpack(&self, name: &str, into: &str) -> Result<WriteLog> {
        let snapshot = self.open()?;
        let monitor = Monitor::default();
        Unpacking::fetch(&snapshot, snapshot.find(name, false)?, false, &monitor)?
            .write(&self.path(into), &monitor)
    }

    /// Runs a command until its first call of this verb on this path, and kills it there.
    pub fn die_at(&self, command: &str, verb: &str, path: &str) {
        let machine = self.machine();
        let saved = self.machine().save();
        // The first run may build, and the second then makes the calls that the third will.
        self.run(command);
        machine.restore(&saved);
        let (_, calls) = machine.inject(None, || self.run(command));
        machine.restore(&saved);
        let at = calls.iter().position(|call| call.verb == verb && call.path == path).unwrap();
        _ = machine.inject(Some((at, Fault::Death)), || self.attempt(command));
    }

    #[track_caller]
    pub fn run(&self, command: &str) -> Outcome {
        self.attempt(command).unwrap()
    }
}
