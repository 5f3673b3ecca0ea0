//! The command line.

mod apply;
mod arguments;
mod cat;
mod change;
mod console;
mod copy;
mod disk;
mod publish;
mod query;
mod report;
mod targets;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use serde_json::json;

use crate::base::location::expand_user_path;
use crate::base::{Error, ErrorKind, Location, Result, debug_log, platform, text};
use crate::catalog::{Package, PackageId};
use crate::config::Config;
use crate::config::target_selection::{self, TargetSelection};
use crate::disk::{image, image_path};
use crate::fetch::Freshness;
use crate::operations::change::elevate;
use crate::operations::open::{Snapshot, Target, TargetSpec, detect, no_target_error};
use crate::plan::VersionConstraint;
use crate::{demo, systems, tui};
use arguments::{Command, GlobalOptions, ImageCommand};
use console::Console;

/// Whether a command that ran to its end found all well. It has told the user either way.
type Succeeded = bool;

pub fn run() -> ExitCode {
    let arguments = match arguments::parse() {
        Ok(arguments) => arguments,
        Err(error) => {
            let said = error.to_string();
            let hidden = text::redact_credentials(error.to_string());
            _ = if said == hidden { error.print() } else { write!(io::stderr(), "{hidden}") };
            return ExitCode::from(if error.use_stderr() { 2 } else { 0 });
        }
    };
    let mut cli = Cli { console: Console::new(arguments.options.json), options: arguments.options };
    // Before there is a thread that could create a file meanwhile.
    platform::umask();
    cli.start_log();
    let result = cli.dispatch(arguments.command.unwrap_or(Command::Browse { subject: None }));
    if let Err(error) = &result {
        cli.console.print_json(&json!({ "steps": [], "problems": [error] }));
        cli.console.print_error(error);
    }
    let unwritten = cli.console.finish().inspect(|error| Console::new(false).print_error(error));
    let status = match result {
        Ok(true) if unwritten.is_none() => 0,
        Err(error) if error.kind == ErrorKind::Usage => 2,
        _ => 1,
    };
    log::info!("exit status {status}");
    ExitCode::from(status)
}

fn path_from_argument(text: &str) -> PathBuf {
    expand_user_path(text, Path::new("."))
}

/// An argument that may be a package's name is a file if it looks like one.
fn as_file_location(argument: &str) -> Option<Location> {
    let (name, _) = VersionConstraint::split_from_name(argument);
    let has_ending = systems::ALL.iter().any(|system| (system.profile().is_package_file)(name));
    let looks_so = name.contains(std::path::is_separator) || has_ending;
    Location::parse(argument, Path::new(".")).ok().filter(|_| looks_so)
}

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
                    "The demo is ready: pawl --config {}",
                    apply::shell_quote(&file.to_string_lossy())
                ));
                Ok(true)
            }
            Command::Search { query } => self.search(&query.join(" ")),
            Command::List { upgradable } => self.list(upgradable),
            Command::Show { subject } => self.show(&subject),
            Command::Files { subject } => self.files(&subject),
            Command::Cat { subject, path } => self.cat(&subject, &path),
            Command::Owner { path } => self.owner(&path),
            Command::Install { packages, no_deps, reinstall, rebuild, also, consent } => self
                .install(
                    &packages,
                    change::InstallFlags { no_deps, reinstall, rebuild },
                    &also,
                    &consent,
                ),
            Command::Remove { names, how, consent } => self.remove(&names, &how, &consent),
            Command::Upgrade { names, sync, also, consent } => {
                self.upgrade(&names, sync, &also, &consent)
            }
            Command::Autoremove(consent) => self.autoremove(&consent),
            Command::Hold { names } => self.set_held(&names, true),
            Command::Unhold { names } => self.set_held(&names, false),
            Command::Check { available } => self.check(available),
            Command::Why { name } => self.why(&name),
            Command::Verify { names } => self.verify(&names),
            Command::History => self.history(),
            Command::Undo { skip, consent } => self.undo(skip, &consent),
            Command::Diff { subject } => self.diff(&subject),
            Command::Export => self.export(),
            Command::Import { file, consent } => self.import(&file, &consent),
            Command::Unpack { subject, dir, deps, confirmation } => {
                self.unpack(&subject, &path_from_argument(&dir), deps, confirmation)
            }
            Command::Disk { command } => self.disk_command(command),
            Command::Clean { states, consent } => self.clean(states, &consent),
            Command::Image(ImageCommand::New { file, size }) => {
                let file = path_from_argument(&file);
                let size = image::create_blank(&file, &size)?;
                self.console.print_json(&json!({ "file": file, "size": size }));
                self.console.print_line(format_args!(
                    "Made {}, a blank disk of {}.",
                    file.display(),
                    text::format_size(size)
                ));
                Ok(true)
            }
            Command::Mirror { dir, names, confirmation } => {
                self.mirror(&path_from_argument(&dir), &names, confirmation)
            }
            Command::Pack { dir, output, compression } => {
                self.pack(&dir, output.as_deref(), compression)
            }
            Command::Lint { path } => self.lint(&path),
            Command::Index { dir } => self.index(&dir),
            Command::Checksum { dir } => self.checksum(&dir),
            Command::Refresh => self.refresh(),
            Command::Target(command) => self.target_command(command),
            Command::Source(command) => self.source_command(command),
            Command::Alternatives { name, path, consent } => {
                self.alternatives(name.zip(path), &consent)
            }
            Command::Completions { shell } => {
                // clap_complete panics on a closed pipe, so it writes to memory.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut arguments::clap_command(), "pawl", &mut script);
                self.console.write(|out| out.write_all(&script));
                Ok(true)
            }
            Command::Man => {
                self.console.write(report::write_man_page);
                Ok(true)
            }
            Command::Elevated { order } => {
                self.cancel_on_signal();
                elevate::run_elevated_request(&order, &self.console.monitor).map(|()| true)
            }
        }
    }

    fn start_log(&mut self) {
        let Some(path) = std::env::var_os(debug_log::ENV_VAR).filter(|path| !path.is_empty())
        else {
            return;
        };
        if let Err(error) = debug_log::init(path.as_ref()) {
            self.console.print_diagnostic("warning", &error.message);
        }
        let version = env!("CARGO_PKG_VERSION");
        let system = std::env::consts::OS;
        let machine = std::env::consts::ARCH;
        let arguments: Vec<_> = std::env::args_os().skip(1).collect();
        log::info!("pawl {version} on {system} {machine}, with {arguments:?}");
    }

    /// From here on, Ctrl-C stops at the next safe point instead of at once.
    fn cancel_on_signal(&self) {
        let monitor = self.console.monitor.clone();
        _ = platform::on_termination(move || monitor.cancel());
    }

    fn config_file(&self) -> Option<PathBuf> {
        self.options.config.as_deref().map(path_from_argument)
    }

    fn load_config(&mut self, may_be_missing: bool) -> Result<Config> {
        let mut config = Config::load(self.config_file().as_deref(), may_be_missing)?;
        config.environment.offline = self.options.offline;
        self.console.warn_all(&config.warnings);
        Ok(config)
    }

    fn target_selection(&self, files: Vec<Location>) -> Result<TargetSelection> {
        let GlobalOptions { target, root, partition, system, source, .. } = &self.options;
        Ok(TargetSelection {
            target: target.clone(),
            root: root.as_deref().map(path_from_argument),
            partition: *partition,
            system: system.as_deref().map(systems::by_id).transpose()?,
            sources: source
                .iter()
                .map(|text| Location::parse(text, Path::new(".")))
                .collect::<Result<_>>()?,
            files,
        })
    }

    /// The one target of a command.
    fn select_target(&mut self, config: &Config, files: Vec<Location>) -> Result<TargetSpec> {
        let choice = self.target_selection(files)?;
        let mut specs = target_selection::resolve_targets(config, &choice)?;
        let is_guess = |spec: &TargetSpec| {
            choice.target.is_none()
                && spec.root != choice.root
                && config.find_target(&spec.name).is_err()
        };
        if let [first, second, ..] = &specs[..]
            && is_guess(first)
            && is_guess(second)
            && first.system.is_none()
            && second.system.is_none()
        {
            let disks = specs
                .iter()
                .filter(|spec| is_guess(spec))
                .filter_map(|spec| Some(format!("\n  {}", spec.root.as_ref()?.display())));
            return Err(Error::usage(format!(
                "there are several disks here:{}",
                disks.collect::<String>()
            ))
            .hint("name one with --root, or open them all with `pawl`"));
        }
        specs.drain(..).next().ok_or_else(no_target_error)
    }

    fn load_snapshot_quietly(
        &mut self,
        need: LoadOptions,
        files: Vec<Location>,
        adjust: impl FnOnce(&mut TargetSpec),
    ) -> Result<Arc<Snapshot>> {
        let config = self.load_config(false)?;
        let mut spec = self.select_target(&config, files)?;
        adjust(&mut spec);
        if need.requires_root && spec.root.is_none() {
            return Err(no_target_error());
        }
        let mut target = Target::open(&spec, &config.environment, &self.console.monitor)?;
        if need.source_freshness.is_none() {
            target.sources.truncate(target.package_file_count);
        }
        let target = Arc::new(target);
        let freshness = need.source_freshness.unwrap_or(Freshness::UseCached);
        let loaded = Snapshot::load(target.clone(), freshness, &self.console.monitor);
        // A recovery is told once, so not even a failure may swallow it.
        let notices = loaded.as_ref().map_or(&target.notices, |snapshot| &snapshot.notices).clone();
        let usable = loaded.and_then(|snapshot| {
            if need.requires_working_source {
                snapshot.require_working_source()?;
            }
            snapshot.catalog.write_cache();
            Ok(Arc::new(snapshot))
        });
        usable.inspect_err(|_| self.console.warn_all(notices.iter().map(|notice| &notice.message)))
    }

    /// Like `read`, and tells what went wrong.
    fn load_snapshot_with(
        &mut self,
        need: LoadOptions,
        files: Vec<Location>,
        adjust: impl FnOnce(&mut TargetSpec),
    ) -> Result<Arc<Snapshot>> {
        let snapshot = self.load_snapshot_quietly(need, files, adjust)?;
        // A source that was never downloaded is no trouble to a command that did not try to.
        if need.source_freshness != Some(Freshness::UseCached) {
            self.console.warn_all(&snapshot.all_warnings());
        } else {
            self.console.warn_all(&snapshot.warnings);
        }
        Ok(snapshot)
    }

    fn load_snapshot(&mut self, need: LoadOptions) -> Result<Arc<Snapshot>> {
        self.load_snapshot_with(need, Vec::new(), |_| {})
    }

    /// Loads what `NAME`, `NAME=VERSION` or `FILE` needs, and finds the package.
    fn load_and_find_package(
        &mut self,
        subject: &str,
        prefer_installed: bool,
    ) -> Result<(Arc<Snapshot>, PackageId)> {
        let file = as_file_location(subject);
        let snapshot = self.load_snapshot_with(
            LoadOptions { requires_working_source: false, ..LoadOptions::SOURCES },
            file.iter().cloned().collect(),
            |_| {},
        )?;
        let found = match &file {
            Some(file) => single_package_of_file(&snapshot, 0, file),
            None => snapshot
                .find_package(subject, prefer_installed)
                .map_err(|error| snapshot.require_working_source().err().unwrap_or(error)),
        };
        let id = found?.id;
        Ok((snapshot, id))
    }

    /// An image is a source if it has packages and no system, or if there is another target.
    fn use_image_as_root_or_source(&mut self, image: String, config: &Config) -> Result<()> {
        let GlobalOptions { target, root, partition, source, .. } = &mut self.options;
        if target.is_some() || root.is_some() {
            source.insert(0, image);
            return Ok(());
        }
        let place =
            target_selection::apply_partition_option(&path_from_argument(&image), *partition)?;
        let fetcher = config.environment.fetcher(Freshness::UseCached, &self.console.monitor);
        let as_source = detect::system_of_sources(&[Location::Path(place.clone())], &fetcher);
        if detect::system_at_path(&place).is_none() && matches!(as_source, Ok(Some(_))) {
            source.insert(0, place.to_string_lossy().into_owned());
            *partition = None;
        } else {
            *root = Some(image);
        }
        Ok(())
    }

    fn browse(&mut self, mut subject: Option<String>) -> Result<Succeeded> {
        let mut config = self.load_config(false)?;
        let is_image = |text: &mut String| {
            let is_package =
                systems::ALL.iter().any(|system| (system.profile().is_package_file)(text));
            !is_package && image_path::is_image_path(&path_from_argument(text))
        };
        if let Some(image) = subject.take_if(is_image) {
            self.use_image_as_root_or_source(image, &config)?;
        }
        let file = subject.as_deref().and_then(|text| {
            as_file_location(text).or_else(|| {
                Some(path_from_argument(text)).filter(|path| path.is_file()).map(Location::Path)
            })
        });
        let choice = self.target_selection(file.iter().cloned().collect())?;
        let mut specs = target_selection::resolve_targets(&config, &choice)?;
        // What is wrong with a folder that was named is better said here than on a screen.
        if let (Some(spec), true) =
            (specs.first(), choice.root.is_some() && choice.sources.is_empty() || file.is_some())
        {
            Target::check_can_open(spec, &config.environment)?;
        }
        tui::require_terminal()?;
        let saves_to = self.config_file().filter(|_| !config.environment.is_demo);
        if specs.is_empty() {
            specs = target_selection::targets_in_search_folders(&config);
        }
        if specs.is_empty() {
            let sample = Config::load(
                Some(&demo::ensure_created(&config.environment.data_dir.join("demo"))?),
                false,
            )?;
            (config.environment, specs) = (sample.environment, sample.targets);
        }
        let start = match (file, subject) {
            (Some(_), _) => tui::InitialView::File,
            (None, Some(name)) => tui::InitialView::Package(name),
            (None, None) => tui::InitialView::List,
        };
        tui::run(&config, specs, start, saves_to).map(|()| true)
    }
}

/// The package of a source that is a package's file.
fn single_package_of_file<'s>(
    snapshot: &'s Snapshot,
    source: usize,
    file: &Location,
) -> Result<Package<'s>> {
    let mut packages = snapshot.catalog.source_packages(source);
    match (packages.next(), packages.next()) {
        (Some(only), None) => Ok(only),
        _ => Err(snapshot.skipped_packages.first().cloned().unwrap_or_else(|| {
            Error::invalid(format!("{file} is not one package"))
                .hint("to use it as a source, give it with --source")
        })),
    }
}

/// What a command cannot do without.
#[derive(Clone, Copy)]
struct LoadOptions {
    requires_root: bool,
    /// `None` if it has no use for them.
    source_freshness: Option<Freshness>,
    /// It is pointless if every source has failed.
    requires_working_source: bool,
}

impl LoadOptions {
    const TARGET_ONLY: Self =
        Self { requires_root: true, source_freshness: None, requires_working_source: false };
    const SOURCES: Self = Self {
        requires_root: false,
        source_freshness: Some(Freshness::Revalidate),
        requires_working_source: true,
    };
    /// The target, and whatever is known of its sources without asking them.
    const TARGET_AND_CACHED_SOURCES: Self = Self {
        requires_root: true,
        source_freshness: Some(Freshness::UseCached),
        requires_working_source: false,
    };
    const TARGET_AND_SOURCES: Self = Self {
        requires_root: true,
        source_freshness: Some(Freshness::RequireCurrent),
        requires_working_source: true,
    };
}
