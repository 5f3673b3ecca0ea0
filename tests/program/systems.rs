//! Runs one scenario on all four systems, using equivalent packages from the demo's sources.

use test_support::Coverage;

use crate::sandbox::{RunOutput, Sandbox, is_windows};

/// A system, its demo source, and three packages from that source for a test to use.
pub struct SystemSample {
    /// The value for `--system`, which is also the name of the system's disk in `demo/targets`.
    pub system: &'static str,
    /// The name of the source's folder in `demo/sources`.
    pub source: &'static str,
    /// A package that pulls in a dependency of its own, if the system has dependencies.
    pub app: &'static str,
    /// A second package, which does not depend on `app`.
    pub tool: &'static str,
    /// A third package, for a change that is unrelated to the other two.
    pub other: &'static str,
}

const EVERY_SYSTEM: [SystemSample; 4] = [
    SystemSample {
        system: "claw",
        source: "Basket",
        app: "app-chat",
        tool: "app-clock",
        other: "svc-alarm",
    },
    SystemSample {
        system: "haiku",
        source: "Orchard",
        app: "cinder",
        tool: "almanac",
        other: "inkwell",
    },
    SystemSample {
        system: "svardos",
        source: "Shoebox",
        app: "burrow",
        tool: "pager",
        other: "tinyasm",
    },
    SystemSample {
        system: "kiss",
        source: "Plain",
        app: "proverb",
        tool: "motd",
        other: "toolbox",
    },
];

/// Returns the systems that the program under test can change, in the order CLAW, Haiku, SvarDOS,
/// KISS. The Windows build cannot change a KISS root, so KISS is left out for it.
pub fn every_system() -> &'static [SystemSample] {
    if is_windows() { &EVERY_SYSTEM[..EVERY_SYSTEM.len() - 1] } else { &EVERY_SYSTEM }
}

/// Returns every system for full coverage, or one system for a sample. Tests pass different values
/// of `rotation`, so that between them the samples cover all systems.
pub fn some_systems(coverage: Coverage, rotation: usize) -> &'static [SystemSample] {
    let all = every_system();
    coverage.pick(&all[rotation % all.len()..][..1], all)
}

impl SystemSample {
    /// Creates a sandbox that uses this system and source, with an empty `root` as the target.
    pub fn sandbox(&self) -> Sandbox {
        let Self { system, source, .. } = self;
        Sandbox::with_demo_files(&format!(
            "--system {system} --source demo/sources/{source} --root root"
        ))
    }
}

impl Sandbox {
    /// Like [`Self::run_ok`], but targets the folder `root` instead of the default one.
    #[track_caller]
    pub fn run_ok_at(&self, root: &str, line: &str) -> RunOutput {
        let options = self.options.replace("--root root", &format!("--root {root}"));
        self.shell(&format!("$PAWL {line} {options}"))
    }

    /// Changes the target as its native package manager would, without updating this user's ledger.
    /// It does so by running pawl with a throwaway data folder.
    #[track_caller]
    pub fn run_as_another_tool(&self, line: &str) -> RunOutput {
        self.shell(&format!(
            "XDG_DATA_HOME=$(mktemp -d \"$PWD/other.XXXXXX\") $PAWL {line} {} -y",
            self.options
        ))
    }
}
