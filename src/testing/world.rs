//! A test target with a source of sample packages, driven by the same operations as the front ends.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use test_support::{Files, files, write};

use super::machine::{FakeMachine, Fault};
use crate::base::{Location, Monitor, Result};
use crate::catalog::{
    Catalog, EagerListingBuilder, Listing, Operator, PackageDetails, PackageFlags, PackageHeader,
    Relation, RelationKind, RelationRules,
};
use crate::config::Config;
use crate::fetch::Freshness;
use crate::operations::change::apply::{ChangeOutcome, apply};
use crate::operations::change::destination::WriteLog;
use crate::operations::change::proposal::{ChangeCommand, ChangeRequest, Proposal};
use crate::operations::change::propose::propose;
use crate::operations::open::{Environment, Snapshot, Target, TargetSpec};
use crate::operations::publish::unpack::UnpackJob;
use crate::plan::{RemovalMode, Request, RequestItem};
use crate::systems::Sample;

pub const SYSTEMS: [&str; 4] = ["claw", "haiku", "svardos", "kiss"];

/// Returns a sample package with these `(path, text)` files.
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

/// Returns version `number` in the form that the system requires.
pub fn version_for(system: &str, number: usize) -> String {
    format!("{number}{}", if matches!(system, "kiss" | "haiku") { "-1" } else { "" })
}

/// Parses a request such as `install a b=2; remove c --cascade; upgrade; autoremove; unhold d`.
pub fn parse_request(text: &str) -> Request {
    let items = text.split(';').flat_map(|command| {
        let words: Vec<_> = command.split_whitespace().collect();
        let has = |flag| words.contains(&flag);
        let mode = if has("--cascade") {
            RemovalMode::Cascade
        } else if has("--force") {
            RemovalMode::Force
        } else {
            RemovalMode::Checked
        };
        let named =
            words[1..].iter().filter(|word| !word.starts_with("--")).map(|&name| match words[0] {
                "install" => RequestItem::install(name)
                    .with_no_deps(has("--no-deps"))
                    .with_reinstall(has("--reinstall")),
                "remove" => RequestItem::Remove { name: name.into(), mode },
                "unhold" => RequestItem::Unhold { name: name.into() },
                _ => RequestItem::Upgrade { name: name.into() },
            });
        match words[..] {
            ["upgrade"] => vec![RequestItem::UpgradeAll],
            ["upgrade", "--sync"] => vec![RequestItem::UpgradeAll, RequestItem::Sync],
            ["autoremove"] => vec![RequestItem::Autoremove],
            _ => named.collect(),
        }
    });
    items.collect()
}

/// Parses `name`, `name >= 2` or `name = 2 compat >= 1`.
fn parse_relation(kind: RelationKind, text: &str) -> Relation<'static> {
    let words: Vec<_> = text.split_whitespace().collect();
    let operator = |symbol| {
        Operator::ALL.into_iter().find(|known| known.symbol() == symbol).unwrap_or(Operator::Equal)
    };
    let version = words.get(2).map(|version| (operator(words[1]), (*version).into()));
    Relation {
        kind,
        name: words[0].into(),
        version,
        compatible_version: words.get(5).map(|oldest| (*oldest).into()),
    }
    .to_static()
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
        .flat_map(|(kind, texts)| texts.iter().map(move |text| parse_relation(kind, text)))
        .collect()
}

/// Builds a catalog with no files behind it. A sample's fields `system`, `source`, `unbuilt` and
/// `damaged` set the flags `PROTECTED`, `ON_REQUEST`, `NEEDS_BUILD` and `DAMAGED`, and `foreign`
/// gives it another architecture.
pub fn catalog_from_samples(
    rules: &'static RelationRules,
    installed: &[Sample],
    available: &[Sample],
) -> Catalog {
    let listing = |samples: &[Sample]| -> Listing {
        let mut builder = EagerListingBuilder::default();
        for sample in samples {
            let relations = relations_of(sample);
            let named = [
                ("system", PackageFlags::PROTECTED),
                ("source", PackageFlags::ON_REQUEST),
                ("unbuilt", PackageFlags::NEEDS_BUILD),
                ("damaged", PackageFlags::DAMAGED),
            ];
            let flags = named.into_iter().fold(PackageFlags::default(), |flags, (word, flag)| {
                flags.with_if(flag, sample.field(word).is_some())
            });
            let header = PackageHeader {
                name: &sample.name,
                version: &sample.version,
                flags,
                architecture: sample.field("foreign").map(|_| "arm"),
                ..PackageHeader::default()
            };
            builder
                .push(
                    header,
                    relations,
                    PackageDetails::default(),
                    Location::Path(PathBuf::new()).into(),
                )
                .unwrap();
        }
        builder.finish()
    };
    Catalog::new(rules, listing(installed), vec![listing(available)], Some("x86_64"))
}

/// A target, a source, a cache and a data folder, at `root`, `source`, `cache` and `data` in a
/// temporary folder. The target starts with a user's file, `unrelated`.
pub struct TestWorld {
    temp_dir: tempfile::TempDir,
    pub spec: TargetSpec,
    pub environment: Environment,
    /// Holds the target and the data folder in memory. `None` if they are real folders.
    machine: Option<FakeMachine>,
}

impl TestWorld {
    pub fn new(system: &str) -> Self {
        let folder = test_support::scratch_folder();
        let text = format!(
            "cache_folder = 'cache'\ndata_folder = 'data'\ndemo = true\n[targets.test]\nsystem = '{system}'\nroot = 'root'\nsources = ['source']"
        );
        let mut config = Config::parse(text.as_bytes(), folder.path().join("config.toml")).unwrap();
        write(folder.path().join("root/unrelated"), "the user's own");
        if system == "haiku" {
            write(folder.path().join("root/system/packages/administrative/activated-packages"), "");
        }
        Self {
            temp_dir: folder,
            spec: config.targets.remove(0),
            environment: config.environment,
            machine: None,
        }
    }

    /// Puts the target and the data folder on a [`FakeMachine`]. The source and cache stay real.
    pub fn in_memory(system: &str) -> Self {
        let mut world = Self::new(system);
        let machine = FakeMachine::default();
        let root = world.path("root");
        let data = world.path("data");
        machine.mount(&root);
        machine.mount(&data);
        for (path, (kind, bytes)) in files(&root) {
            if kind.starts_with("file") {
                machine.write_file(&root, &path, bytes);
            }
        }
        world.environment.disk_opener = Arc::new(machine.clone());
        Self { machine: Some(machine), ..world }
    }

    pub fn machine(&self) -> &FakeMachine {
        self.machine.as_ref().unwrap()
    }

    /// Writes a file in the target directly, as the user would.
    pub fn write_target_file(&self, path: &str, contents: impl AsRef<[u8]>) {
        match &self.machine {
            Some(machine) => machine.write_file(&self.path("root"), path, contents),
            None => write(self.path("root").join(path), contents),
        }
    }

    /// Gives an in-memory SvarDOS target a second drive, on which games are installed.
    pub fn with_drive_d(mut self) -> Self {
        std::fs::create_dir(self.path("d")).unwrap();
        self.machine().mount(&self.path("d"));
        self.write_target_file("SVARDOS/PKG.CFG", "DIR GAMES D:\\GAMES\r\n");
        self.spec.settings.drives.insert('D', self.path("d"));
        self
    }

    /// Moves the data folder, which must still be empty, to the target's volume.
    pub fn with_data_on_target_volume(self) -> Self {
        self.machine().mount_on_same_volume(&self.path("data"), &self.path("root"));
        self
    }

    /// Limits the volume of `folder`, such as `root` or `data`, so that `free` bytes are left.
    pub fn set_free_space(&self, folder: &str, free: u64) {
        self.machine().with_volume(&self.path(folder), |volume| {
            volume.capacity = Some(volume.used_bytes() + free)
        });
    }

    /// Makes the target's volume behave like FAT, with no links, modes or persistent file ids.
    pub fn with_fat_limits(self) -> Self {
        self.machine().with_volume(&self.path("root"), |volume| volume.has_fat_limits = true);
        self
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.temp_dir.path().join(relative)
    }

    /// Returns the target's files, including those on other drives as `D:/...`.
    pub fn files(&self) -> Files {
        let Some(machine) = &self.machine else { return files(&self.path("root")) };
        let mut all = machine.files(&self.path("root"));
        for (drive, host_path) in &self.spec.settings.drives {
            let on_drive = machine.files(host_path).into_iter();
            all.extend(on_drive.map(|(path, state)| (format!("{drive}:/{path}"), state)));
        }
        all
    }

    /// Replaces the packages in the source with `samples`.
    pub fn publish_samples(&self, samples: &[Sample]) {
        _ = std::fs::remove_dir_all(self.path("source"));
        self.spec.system.unwrap().write_samples(&self.path("source"), samples).unwrap();
    }

    pub fn open_target(&self) -> Result<Target> {
        Target::open(&self.spec, &self.environment, &Monitor::default())
    }

    pub fn snapshot_without_sources(&self) -> Result<Snapshot> {
        let mut target = self.open_target()?;
        target.sources.clear();
        Snapshot::load(Arc::new(target), Freshness::UseCached, &Monitor::default())
    }

    pub fn load_snapshot(&self) -> Result<Arc<Snapshot>> {
        Snapshot::load(Arc::new(self.open_target()?), Freshness::Revalidate, &Monitor::default())
            .map(Arc::new)
    }

    /// Proposes `undo`, or a request for [`parse_request`], which may end in `--no-undo`.
    pub fn propose(&self, line: &str) -> Result<Proposal> {
        let command = if line == "undo" {
            ChangeCommand::Undo(Vec::new())
        } else {
            ChangeCommand::Packages(parse_request(line))
        };
        let request = ChangeRequest { command, keep_undo: !line.ends_with("--no-undo") };
        propose(&self.load_snapshot()?, &request, &Monitor::default())
    }

    /// Proposes and applies a command. Returns the outcome's first problem as an error.
    pub fn try_run(&self, command: &str) -> Result<ChangeOutcome> {
        let outcome = apply(&self.propose(command)?, &Monitor::default());
        match outcome.problems.first() {
            Some(problem) => Err(problem.clone()),
            None => Ok(outcome),
        }
    }

    pub fn unpack(&self, name: &str, into: &str) -> Result<WriteLog> {
        let snapshot = self.load_snapshot()?;
        let monitor = Monitor::default();
        UnpackJob::fetch(
            &snapshot,
            vec![snapshot.find_package(name, false)?.id],
            crate::operations::publish::unpack::UnpackOptions {
                with_dependencies: false,
                relative_links: false,
            },
            &monitor,
        )?
        .write(&self.path(into), &monitor)
    }

    /// Runs a command, and crashes it at its first call of `operation` on `path`.
    pub fn crash_at(&self, command: &str, operation: &str, path: &str) {
        let machine = self.machine();
        let saved = self.machine().save_storage();
        // The first run may build packages. The second records the calls that the third will make.
        self.run(command);
        machine.restore_storage(&saved);
        let (_, calls) = machine.run_with_fault(None, || self.run(command));
        machine.restore_storage(&saved);
        let call_index =
            calls.iter().position(|call| call.operation == operation && call.path == path).unwrap();
        _ = machine.run_with_fault(Some((call_index, Fault::Crash)), || self.try_run(command));
    }

    #[track_caller]
    pub fn run(&self, command: &str) -> ChangeOutcome {
        self.try_run(command).unwrap()
    }
}
