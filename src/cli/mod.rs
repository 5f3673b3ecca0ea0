//! The command-line front end.
//!
//! [`run`] parses the arguments, and `Cli::dispatch` calls one method of [`Cli`] for each command.
//! A command loads a snapshot of its target (`load`), calls a function in `operations`, and prints
//! the result through the [`Console`]. The commands are grouped into files by task, and those that
//! change a target share the confirmation flow in `apply`.

mod apply;
mod arguments;
mod browse;
mod cat;
mod change;
mod console;
mod copy;
mod disk;
mod help;
mod image;
mod load;
mod man;
mod publish;
mod query;
mod report;
mod targets;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde_json::json;

use crate::base::location::expand_user_path;
use crate::base::{Error, ErrorKind, Location, Result, debug_log, platform, text};
use crate::operations::change::elevate;
use crate::operations::publish::unpack::UnpackOptions;
use crate::plan::VersionConstraint;
use crate::{demo, systems};
use arguments::{Command, GlobalOptions, ImageCommand};
use console::Console;

/// The result of a command that ran to its end. `false` means that it found problems, which it has
/// already printed, and gives exit status 1.
type Succeeded = bool;

/// Runs the command that the arguments name, and returns the exit status.
pub fn run() -> ExitCode {
    let arguments = match arguments::parse() {
        Ok(arguments) => arguments,
        Err(error) => {
            // clap repeats a bad argument, which may be an address with a password.
            let message = error.to_string();
            let redacted = text::redact_credentials(error.to_string());
            _ = if message == redacted {
                error.print()
            } else {
                write!(io::stderr(), "{redacted}")
            };
            return ExitCode::from(if error.use_stderr() { 2 } else { 0 });
        }
    };
    let mut cli = Cli { console: Console::new(arguments.options.json), options: arguments.options };
    // Read the umask before any thread starts, since reading it changes it for a moment.
    platform::umask();
    cli.start_log();
    let command = arguments.command.unwrap_or(Command::Browse { subject: None });
    let result = cli.dispatch(command).map_err(with_version_syntax_hint);
    if let Err(error) = &result {
        cli.console.print_json(&json!({ "steps": [], "problems": [error] }));
        cli.console.print_error(error);
    }
    let write_error = cli.console.finish().inspect(|error| Console::new(false).print_error(error));
    let status = match result {
        Ok(true) if write_error.is_none() => 0,
        Err(error) if error.kind == ErrorKind::Usage => 2,
        _ => 1,
    };
    log::info!("exit status {status}");
    ExitCode::from(status)
}

/// Turns an argument into a path, expanding a leading `~`.
fn path_from_argument(text: &str) -> PathBuf {
    expand_user_path(text, Path::new("."))
}

/// Returns the argument as a file or an address, if it is not a package name. It counts as a file
/// if it has a path separator or the extension of a package file.
fn as_file_location(argument: &str) -> Option<Location> {
    let (name, _) = VersionConstraint::split_from_name(argument);
    let has_extension = systems::ALL.iter().any(|system| (system.profile().is_package_file)(name));
    if !has_extension && !name.contains(std::path::is_separator) {
        return None;
    }
    Location::parse(argument, Path::new(".")).ok()
}

/// Adds a hint to a "not found" error if the package was written `name@1.0`, as for cargo or npm.
/// The lookup comes first because `@` is valid in names, such as those of KISS tarballs.
fn with_version_syntax_hint(error: Error) -> Error {
    let Some((name, version)) = error.package.as_deref().and_then(|typed| typed.rsplit_once('@'))
    else {
        return error;
    };
    if error.kind != ErrorKind::NotFound || name.is_empty() || version.is_empty() {
        return error;
    }
    let argument = apply::shell_quote(&format!("{name}={version}"));
    error.hint(format!("to choose a version, write {argument}"))
}

/// What every command needs: the global options and the output.
struct Cli {
    options: GlobalOptions,
    console: Console,
}

impl Cli {
    fn dispatch(&mut self, command: Command) -> Result<Succeeded> {
        match command {
            Command::Browse { subject } => self.browse(subject),
            Command::Demo { dir } => {
                let file = demo::ensure_created(&path_from_argument(&dir))?;
                self.console.print_json(&json!({ "config": file }));
                self.console.print_line(format_args!(
                    "Created the demo. To open it, run: pawl --config {}",
                    apply::shell_quote(&file.to_string_lossy())
                ));
                Ok(true)
            }
            Command::Search { query } => self.search(&query.join(" ")),
            Command::List { upgradable } => self.list(upgradable),
            Command::Show { subject } => self.show(&subject),
            Command::Files { subject, attributes } => self.files(&subject, attributes),
            Command::Cat { subject, path } => self.cat(&subject, &path),
            Command::Owner { path } => self.owner(&path),
            Command::Install { packages, no_deps, reinstall, rebuild, also, apply_flags } => self
                .install(
                    &packages,
                    change::InstallFlags { no_deps, reinstall, rebuild },
                    &also,
                    &apply_flags,
                ),
            Command::Remove { names, change_flags, apply_flags } => {
                self.remove(&names, &change_flags, &apply_flags)
            }
            Command::Upgrade { names, sync, also, apply_flags } => {
                self.upgrade(&names, sync, &also, &apply_flags)
            }
            Command::Autoremove(apply_flags) => self.autoremove(&apply_flags),
            Command::Hold { names } => self.set_held(&names, true),
            Command::Unhold { names } => self.set_held(&names, false),
            Command::Check { available } => self.check(available),
            Command::Why { name } => self.why(&name),
            Command::Verify { names } => self.verify(&names),
            Command::History => self.history(),
            Command::Undo { skip, apply_flags } => self.undo(skip, &apply_flags),
            Command::Diff { subject } => self.diff(&subject),
            Command::Export => self.export(),
            Command::Import { file, apply_flags } => self.import(&file, &apply_flags),
            Command::Unpack { subjects, dir, deps, relative_links, copy_flags } => {
                let options = UnpackOptions { with_dependencies: deps, relative_links };
                self.unpack(&subjects, &path_from_argument(&dir), options, copy_flags)
            }
            Command::Disk { command } => self.disk_command(command),
            Command::Clean { states, apply_flags } => self.clean(states, &apply_flags),
            Command::Image(ImageCommand::New(arguments)) => self.new_image(arguments),
            Command::Mirror { dir, names, copy_flags } => self.mirror(&dir, &names, copy_flags),
            Command::Pack { dir, output, compression, package_info } => {
                self.pack(&dir, output.as_deref(), compression, package_info.as_deref())
            }
            Command::Lint { path } => self.lint(&path),
            Command::Index { dir } => self.index(&dir),
            Command::Checksum { dir } => self.checksum(&dir),
            Command::Refresh => self.refresh(),
            Command::Update { .. } => Err(Error::usage("pawl has no `update` command").hint(
                "run `pawl refresh` to download the latest package lists, \
                 or `pawl upgrade` to upgrade the installed packages",
            )),
            Command::Target(command) => self.target_command(command),
            Command::Source(command) => self.source_command(command),
            Command::Alternatives { name, path, apply_flags } => {
                self.alternatives(name.zip(path), &apply_flags)
            }
            Command::Completions { shell } => {
                // clap_complete panics on a closed pipe, so it writes to memory.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut arguments::clap_command(), "pawl", &mut script);
                self.console.write(|out| out.write_all(&script));
                Ok(true)
            }
            Command::Man => {
                self.console.write(man::write_man_page);
                Ok(true)
            }
            Command::Elevated { order } => {
                self.cancel_on_signal();
                elevate::run_elevated_request(&order, &self.console.monitor).map(|()| true)
            }
        }
    }

    /// Starts the debug log, if `PAWL_LOG` names a file for it.
    fn start_log(&mut self) {
        let Some(path) = std::env::var_os(debug_log::ENV_VAR).filter(|path| !path.is_empty())
        else {
            return;
        };
        if let Err(error) = debug_log::init(path.as_ref()) {
            self.console.print_diagnostic("warning", &error.message);
        }
        let version = env!("CARGO_PKG_VERSION");
        let os = std::env::consts::OS;
        let architecture = std::env::consts::ARCH;
        let arguments: Vec<_> = std::env::args_os().skip(1).collect();
        log::info!("pawl {version} on {os} {architecture}, with {arguments:?}");
    }

    /// Makes Ctrl-C cancel the running job at its next safe point, instead of killing the process.
    fn cancel_on_signal(&self) {
        let monitor = self.console.monitor.clone();
        _ = platform::on_termination(move || monitor.cancel());
    }
}
