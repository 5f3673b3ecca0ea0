//! Runs pawl in a temporary folder that has its own `HOME`, and checks the results.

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

/// Returns true if the program under test is the Windows build, running under wine.
pub fn is_windows() -> bool {
    PAWL.ends_with(".wine")
}

#[track_caller]
pub fn require_root() {
    assert!(rustix::process::geteuid().is_root(), "this test must run as root");
}

/// Rewrites each `Z:\…` path in `text` as a Unix path. Wine exposes the host's root as drive `Z:`,
/// and the tests expect Unix paths.
pub fn with_unix_paths(text: String) -> String {
    let mut pieces = text.split("Z:\\");
    let mut converted = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let (path, rest) =
            piece.split_at(piece.find([' ', '"', '\'', '\n']).unwrap_or(piece.len()));
        converted += &format!("\\{path}").replace("\\\\", "/").replace('\\', "/");
        converted += rest;
    }
    converted
}

/// A temporary folder in which one test runs pawl. The folder is deleted on drop.
///
/// Commands run in this folder with a cleared environment and with `HOME` set to its `home`
/// subfolder, so they never see the developer's config, cache or history. Methods take paths
/// relative to the folder. A `line` parameter holds pawl's arguments, quoted as in a shell.
///
/// Other modules add more methods, such as the package builders in `packages` and `hpkg`.
pub struct Sandbox {
    folder: tempfile::TempDir,
    /// Arguments that are appended to every pawl command, such as `--root root --source repo`.
    pub options: String,
    /// Extra environment variables for every command.
    pub variables: Vec<(&'static str, String)>,
}

/// The exit code and output of a finished command.
#[derive(Debug)]
pub struct RunOutput {
    /// The exit code, or -1 if a signal ended the process.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl RunOutput {
    /// Runs `command` to its end, with a time limit. Under wine, paths in the output are converted
    /// to Unix form.
    pub fn capture(command: &mut Command) -> Self {
        let output = test_support::output(command);
        let text = |bytes| {
            let text = String::from_utf8(bytes).unwrap();
            if is_windows() { with_unix_paths(text) } else { text }
        };
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// Parses stdout as JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// Asserts that stdout or stderr contains `expected`. Returns `self` so that checks can chain.
    #[track_caller]
    pub fn assert_prints(self, expected: &str) -> Self {
        assert!(
            self.stdout.contains(expected) || self.stderr.contains(expected),
            "no \"{expected}\" in:\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }
}

impl Sandbox {
    /// Creates a sandbox that contains only an empty `root` folder.
    pub fn new(options: &str) -> Self {
        let folder = test_support::scratch_folder();
        std::fs::create_dir(folder.path().join("root")).unwrap();
        Self { folder, options: options.into(), variables: Vec::new() }
    }

    /// Creates a sandbox with the demo in `demo`, and selects the demo's target named `target`.
    pub fn demo(target: &str) -> Self {
        let mut sandbox = Self::new("");
        sandbox.run_ok("demo demo");
        sandbox.options = format!("--config demo/config.toml --target {target}");
        sandbox
    }

    /// Creates a sandbox with the demo's sources and disks in `demo`, but not its config or
    /// history. This is much cheaper than [`Self::demo`], because the files are generated once for
    /// all tests.
    pub fn with_demo_files(options: &str) -> Self {
        static ARCHIVE: LazyLock<Vec<u8>> = LazyLock::new(|| {
            let sandbox = Sandbox::demo("");
            // The demo's recipe sleeps to show off the progress bar, which would only slow the
            // tests.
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

    /// Writes a file, creating its parent folders.
    pub fn write(&self, relative: &str, contents: impl AsRef<[u8]>) {
        write(self.path(relative), contents);
    }

    pub fn read(&self, relative: &str) -> String {
        std::fs::read_to_string(self.path(relative))
            .unwrap_or_else(|error| panic!("{relative}: {error}"))
    }

    /// Returns true if anything is at the path, even a dangling link.
    pub fn exists(&self, relative: &str) -> bool {
        self.path(relative).symlink_metadata().is_ok()
    }

    /// Reads a whole folder tree, for comparing with another.
    pub fn files(&self, relative: &str) -> Files {
        let mut tree = files(&self.path(relative));
        // Wine makes a file executable when it is renamed to the name of a program.
        if is_windows() {
            for (kind, _) in tree.values_mut() {
                *kind = kind.replace("file 755", "file 644").replace("file 555", "file 444");
            }
        }
        tree
    }

    /// Returns the complete environment in which commands run.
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

    /// Splits `line` into arguments and appends [`Self::options`].
    pub fn arguments(&self, line: &str) -> Vec<String> {
        shlex::split(&format!("{line} {}", self.options)).unwrap()
    }

    /// Prepares any program to run in the sandbox's folder and environment, with no input.
    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .envs(self.environment())
            .current_dir(self.path(""))
            .stdin(Stdio::null());
        command
    }

    /// Prepares a pawl command without running it.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(&*PAWL);
        command.args(self.arguments(line));
        command
    }

    /// Like [`Self::command`], but always uses the host's build of pawl, ignoring `PAWL_PROGRAM`.
    pub fn host_command(&self, line: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_pawl"));
        command.args(self.arguments(line));
        command
    }

    /// Runs a script with `sh -e` and asserts that it succeeds. The script can call pawl as
    /// `$PAWL`, which does not add [`Self::options`].
    #[track_caller]
    pub fn shell(&self, script: &str) -> RunOutput {
        let output =
            RunOutput::capture(self.program("sh").args(["-ec", script]).env("PAWL", &*PAWL));
        assert_eq!(output.code, 0, "{script}: {output:?}");
        output
    }

    /// Like [`Self::run_ok`], but never as root. If the tests run as root, this first gives the
    /// whole sandbox to user 65534 (`nobody`) and runs pawl as that user.
    #[track_caller]
    pub fn run_ok_unprivileged(&self, line: &str) -> RunOutput {
        self.shell(&format!(
            "cp $PAWL pawl; mkdir -p tmp; as=
            if [ $(id -u) = 0 ]; then chown -R 65534 .; as='setpriv --reuid 65534'; fi
            TMPDIR=$PWD/tmp $as ./pawl {line} {}",
            self.options
        ))
    }

    /// Runs pawl and asserts that it exits with `code`.
    #[track_caller]
    pub fn run_with_exit_code(&self, code: i32, line: &str) -> RunOutput {
        let output = RunOutput::capture(&mut self.command(line));
        assert_eq!(output.code, code, "pawl {line}:\n{}{}", output.stdout, output.stderr);
        output
    }

    /// Runs pawl and asserts that it succeeds.
    #[track_caller]
    pub fn run_ok(&self, line: &str) -> RunOutput {
        self.run_with_exit_code(0, line)
    }

    /// Runs pawl and asserts that it exits with 1, prints `expected` and leaves `root` unchanged.
    #[track_caller]
    pub fn assert_refused(&self, line: &str, expected: &str) -> RunOutput {
        let before = self.files("root");
        let output = self.run_with_exit_code(1, line).assert_prints(expected);
        assert_same(&before, &self.files("root"));
        output
    }

    /// Returns the names of the installed packages, as `pawl list` reports them.
    pub fn installed(&self) -> Vec<String> {
        column(&self.run_ok("list --json").json(), "name")
    }
}

/// Polls until `condition` is true, typically because of something another process does.
/// Panics after `TIMEOUT`, with `describe` saying what the test was waiting for.
#[track_caller]
pub fn eventually(describe: impl Fn() -> String, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < test_support::TIMEOUT, "gave up waiting for {}", describe());
        std::thread::sleep(Duration::from_millis(10));
    }
}
