//! A scratch folder in which pawl runs with a home of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::Value;
use test_support::{Files, assert_same, column, files, write};

/// The program under test. `PAWL_PROGRAM` names a build for another platform, or a script that
/// starts one under wine.
pub static PAWL: LazyLock<String> = LazyLock::new(|| {
    std::env::var("PAWL_PROGRAM").unwrap_or_else(|_| env!("CARGO_BIN_EXE_pawl").into())
});

pub fn is_windows() -> bool {
    PAWL.ends_with(".wine")
}

#[track_caller]
pub fn require_root() {
    assert!(rustix::process::geteuid().is_root(), "this test must run as root");
}

/// Wine shows this machine's root as `Z:`. The tests know each path by its Unix name.
pub fn with_unix_paths(text: String) -> String {
    let mut pieces = text.split("Z:\\");
    let mut whole = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let (path, rest) =
            piece.split_at(piece.find([' ', '"', '\'', '\n']).unwrap_or(piece.len()));
        whole += &format!("\\{path}").replace("\\\\", "/").replace('\\', "/");
        whole += rest;
    }
    whole
}

pub struct Sandbox {
    folder: tempfile::TempDir,
    /// Added to every command.
    pub options: String,
    pub variables: Vec<(&'static str, String)>,
}

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = test_support::output(command);
        let text = |bytes| {
            let text = String::from_utf8(bytes).unwrap();
            if is_windows() { with_unix_paths(text) } else { text }
        };
        Self {
            code: output.status.code().unwrap_or(-1),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.out.contains(words) || self.err.contains(words),
            "no \"{words}\" in:\n{}{}",
            self.out,
            self.err
        );
        self
    }
}

impl Sandbox {
    /// With an empty folder `root`.
    pub fn new(options: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("root")).unwrap();
        Self { folder, options: options.into(), variables: Vec::new() }
    }

    /// With the demo in `demo`, and one of its targets chosen.
    pub fn demo(target: &str) -> Self {
        let mut sandbox = Self::new("");
        sandbox.ok("demo demo");
        sandbox.options = format!("--config demo/config.toml --target {target}");
        sandbox
    }

    /// With the demo's sources and disks in `demo`, but not its config or its history. This is much
    /// cheaper than [`Self::demo`], because the files are made once for all tests.
    pub fn with_demo_files(options: &str) -> Self {
        static ARCHIVE: LazyLock<Vec<u8>> = LazyLock::new(|| {
            let sandbox = Sandbox::demo("");
            // This build is slow on purpose, to show a progress bar.
            let build = "demo/sources/Plain/proverb/build";
            sandbox.write(build, sandbox.read(build).replace("sleep 1", ""));
            sandbox.shell("tar cf demo.tar demo/sources demo/targets");
            std::fs::read(sandbox.path("demo.tar")).unwrap()
        });
        let sandbox = Self::new(options);
        tar::Archive::new(&ARCHIVE[..]).unpack(sandbox.path("")).unwrap();
        sandbox
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(relative)
    }

    pub fn write(&self, relative: &str, contents: impl AsRef<[u8]>) {
        write(self.path(relative), contents);
    }

    pub fn read(&self, relative: &str) -> String {
        std::fs::read_to_string(self.path(relative))
            .unwrap_or_else(|error| panic!("{relative}: {error}"))
    }

    pub fn has(&self, relative: &str) -> bool {
        self.path(relative).symlink_metadata().is_ok()
    }

    pub fn files(&self, relative: &str) -> Files {
        let mut all = files(&self.path(relative));
        // Wine makes a file executable when it is renamed to the name of a program.
        for (kind, _) in all.values_mut().filter(|_| is_windows()) {
            *kind = kind.replace("file 755", "file 644").replace("file 555", "file 444");
        }
        all
    }

    pub fn environment(&self) -> Vec<(&'static str, String)> {
        let home = self.path("home").display().to_string();
        [
            vec![
                ("HOME", home),
                ("PATH", std::env::var("PATH").unwrap()),
                ("TERM", "xterm-256color".into()),
            ],
            self.variables.clone(),
        ]
        .concat()
    }

    pub fn arguments(&self, line: &str) -> Vec<String> {
        shlex::split(&format!("{line} {}", self.options)).unwrap()
    }

    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .envs(self.environment())
            .current_dir(self.path(""))
            .stdin(Stdio::null());
        command
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(&*PAWL);
        command.args(self.arguments(line));
        command
    }

    /// The same with this machine's own build, whichever is under test.
    pub fn natively(&self, line: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_pawl"));
        command.args(self.arguments(line));
        command
    }

    #[track_caller]
    pub fn shell(&self, script: &str) -> Ran {
        let ran = Ran::of(self.program("sh").args(["-ec", script]).env("PAWL", &*PAWL));
        assert_eq!(ran.code, 0, "{script}: {ran:?}");
        ran
    }

    /// Runs pawl as a user who is not root. Under root, the whole sandbox is given to that user.
    #[track_caller]
    pub fn ok_without_root(&self, line: &str) -> Ran {
        self.shell(&format!(
            "cp $PAWL pawl; mkdir -p tmp; as=
            if [ $(id -u) = 0 ]; then chown -R 65534 .; as='setpriv --reuid 65534'; fi
            TMPDIR=$PWD/tmp $as ./pawl {line} {}",
            self.options
        ))
    }

    #[track_caller]
    pub fn exits(&self, code: i32, line: &str) -> Ran {
        let ran = Ran::of(&mut self.command(line));
        assert_eq!(ran.code, code, "pawl {line}:\n{}{}", ran.out, ran.err);
        ran
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        self.exits(0, line)
    }

    /// The command fails with these words, and leaves `root` as it was.
    #[track_caller]
    pub fn refuses(&self, line: &str, words: &str) -> Ran {
        let before = self.files("root");
        let ran = self.exits(1, line).says(words);
        assert_same(&before, &self.files("root"));
        ran
    }

    pub fn installed(&self) -> Vec<String> {
        column(&self.ok("list --json").json(), "name")
    }
}

/// Waits for something that another process does. The limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: impl Fn() -> String, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < test_support::TIMEOUT, "gave up waiting for {}", what());
        std::thread::sleep(Duration::from_millis(10));
    }
}
