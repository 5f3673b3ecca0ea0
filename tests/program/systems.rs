//! Packages of the demo's sources that play the same parts on every system.

use test_support::Coverage;

use crate::sandbox::{Ran, Sandbox, is_windows};

pub struct Sample {
    pub system: &'static str,
    pub source: &'static str,
    /// It brings a dependency of its own, where the system has such.
    pub app: &'static str,
    pub tool: &'static str,
    pub other: &'static str,
}

const EVERY_SYSTEM: [Sample; 4] = [
    Sample {
        system: "claw",
        source: "Basket",
        app: "app-chat",
        tool: "app-clock",
        other: "svc-alarm",
    },
    Sample { system: "haiku", source: "Orchard", app: "cinder", tool: "almanac", other: "inkwell" },
    Sample { system: "svardos", source: "Shoebox", app: "burrow", tool: "pager", other: "tinyasm" },
    Sample { system: "kiss", source: "Plain", app: "proverb", tool: "motd", other: "toolbox" },
];

/// Those that the program under test can change. KISS comes last.
pub fn every_system() -> &'static [Sample] {
    if is_windows() { &EVERY_SYSTEM[..3] } else { &EVERY_SYSTEM }
}

/// Every system, or for a sample just one. Tests pass different `turn`s, so that all are used.
pub fn some_systems(coverage: Coverage, turn: usize) -> &'static [Sample] {
    let all = every_system();
    coverage.pick(&all[turn % all.len()..][..1], all)
}

impl Sample {
    /// With an empty `root` as the target.
    pub fn sandbox(&self) -> Sandbox {
        let Self { system, source, .. } = self;
        Sandbox::with_demo_files(&format!(
            "--system {system} --source demo/sources/{source} --root root"
        ))
    }
}

impl Sandbox {
    /// The command succeeds on another root.
    #[track_caller]
    pub fn at(&self, root: &str, line: &str) -> Ran {
        let options = self.options.replace("--root root", &format!("--root {root}"));
        self.shell(&format!("$PAWL {line} {options}"))
    }

    /// Changes the target as its native tool would: with no word to this user's ledger.
    #[track_caller]
    pub fn as_another_tool(&self, line: &str) -> Ran {
        self.shell(&format!(
            "XDG_DATA_HOME=$(mktemp -d \"$PWD/other.XXXXXX\") $PAWL {line} {} -y",
            self.options
        ))
    }
}
