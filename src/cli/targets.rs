//! `pawl target` and `pawl source`, which edit the targets and sources in the config file.

use std::path::Path;

use serde_json::json;

use super::apply::shell_quote;
use super::arguments::{SourceCommand, TargetCommand};
use super::console::pad_to_width;
use super::{Cli, Succeeded, path_from_argument};
use crate::base::location::file_name;
use crate::base::{Error, ErrorKind, Location, Result};
use crate::config::setup::{self, DetectedTarget, NewTarget};
use crate::config::{Config, edit, target_selection};
use crate::disk::image_path;
use crate::fetch::Freshness;
use crate::operations::open::{TargetSpec, detect};
use crate::systems::Source;

fn source_locations(sources: &[Source]) -> Vec<Location> {
    sources.iter().map(|source| source.location.clone()).collect()
}

/// Detects the target at `root`. Fails if its system is ambiguous, or if there are several.
fn detect_single_target(root: &Path, spec: &TargetSpec, config: &Config) -> Result<DetectedTarget> {
    let mut detected = setup::detect_targets(root, spec.system, &config.environment)?;
    match &detected[..] {
        [_] => Ok(detected.remove(0)),
        // The same folder is listed once for each system that it could be.
        [first, second, ..] if first.root == second.root => {
            Err(detect::unknown_system_error(Some(root), &[]))
        }
        _ => {
            let roots: String = detected
                .iter()
                .map(|target| {
                    format!("\n  {} ({} packages)", target.root.display(), target.installed_count)
                })
                .collect();
            Err(Error::new(
                ErrorKind::NotFound,
                format!("{} contains several targets:{roots}", root.display()),
            )
            .hint("use the path of one of them"))
        }
    }
}

impl Cli {
    pub(super) fn target_command(&mut self, command: TargetCommand) -> Result<Succeeded> {
        let config = self.load_config(matches!(command, TargetCommand::Add { .. }))?;
        match command {
            TargetCommand::Add { name, dir, usual } => {
                self.add_target(&config, name, dir, usual)?
            }
            TargetCommand::Remove { name } => {
                let name = &config.find_target(&name)?.name;
                edit::remove_target(&config.file, name)?;
                self.console.print_line(format_args!(
                    "Removed {name} from {}; its files were not deleted.",
                    config.file.display()
                ));
            }
            TargetCommand::List => {
                let system = |target: &TargetSpec| Some(target.known_system()?.profile().id);
                let row = |target: &TargetSpec| {
                    let sources: Vec<_> = target
                        .sources
                        .iter()
                        .flatten()
                        .map(|source| source.location.to_string())
                        .collect();
                    json!({
                        "name": target.name,
                        "system": system(target),
                        "root": target.root,
                        "sources": sources,
                    })
                };
                self.console.print_json(&config.targets.iter().map(row).collect::<Vec<_>>());
                let width =
                    config.targets.iter().map(|target| target.name.len()).max().unwrap_or(0);
                for target in &config.targets {
                    let root = target.root.as_deref().unwrap_or(Path::new(""));
                    self.console.print_line(format_args!(
                        "{}  {:7}  {}",
                        pad_to_width(&target.name, width),
                        system(target).unwrap_or("unknown"),
                        root.display()
                    ));
                }
                if config.targets.is_empty() {
                    self.console.print_diagnostic(
                        "note",
                        "there are no targets yet; add one with `pawl target add NAME DIR`",
                    );
                }
            }
        }
        self.console.print_json(&json!({ "config": config.file }));
        Ok(true)
    }

    fn add_target(
        &mut self,
        config: &Config,
        name: String,
        dir: Option<String>,
        usual: bool,
    ) -> Result<()> {
        let selection = self.target_selection(Vec::new())?;
        let (name, root) = match dir.as_deref().map(path_from_argument).or(selection.root) {
            Some(root) => (name, root),
            None => (file_name(&path_from_argument(&name)), path_from_argument(&name)),
        };
        let root = target_selection::apply_partition_option(&root, selection.partition)?;
        // The user named these sources explicitly, so pawl may contact them to detect the system.
        let by_sources = || {
            detect::system_of_sources(
                &selection.sources,
                &config.environment.fetcher(Freshness::Revalidate, &self.console.monitor),
            )
        };
        let system = match selection.system.or_else(|| detect::system_at_path(&root)) {
            None => by_sources()?,
            known => known,
        };
        let detected =
            detect_single_target(&root, &TargetSpec { system, ..TargetSpec::default() }, config)?;
        let default_sources = if usual {
            [
                source_locations(&detected.declared_sources),
                source_locations(&detected.default_sources),
            ]
            .concat()
        } else {
            Vec::new()
        };
        let uses_declared_sources =
            selection.sources.is_empty() && (!usual || detected.default_sources.is_empty());
        let sources =
            (!uses_declared_sources).then(|| [selection.sources, default_sources].concat());
        if let Some(saved) =
            setup::SavedTargets::load(Some(&config.file))?.find_at(&detected.root, "")
        {
            let note = format!("{} is also the target {}", detected.root.display(), saved.name);
            self.console.print_diagnostic("note", &note);
        }
        let (spec, _) = setup::save_target(
            Some(&config.file),
            &NewTarget {
                name: Some(name),
                root: detected.root.clone(),
                system: detected.system,
                sources,
            },
        )?;
        self.console.print_line(format_args!(
            "Added {} ({}) to {}.",
            spec.name,
            detected.system.profile().title,
            config.file.display()
        ));
        spec.sources.as_ref().unwrap_or(&detected.declared_sources).iter().for_each(|source| {
            self.console.print_line(format_args!("Source: {}", source.location))
        });
        if spec.sources.is_none() && detected.declared_sources.is_empty() {
            detected.default_sources.iter().for_each(|source| {
                self.console
                    .print_line(format_args!("Default source (not added): {}", source.location))
            });
            let argument = if detected.default_sources.is_empty() { "PATH" } else { "--usual" };
            self.console.print_line(format_args!(
                "The target has no sources yet. To add some, run: pawl source add {argument} --target {}",
                shell_quote(&spec.name)
            ));
        }
        Ok(())
    }

    pub(super) fn source_command(&mut self, command: SourceCommand) -> Result<Succeeded> {
        let config = self.load_config(false)?;
        let spec = self.select_target(&config, Vec::new())?;
        let probe =
            || detect_single_target(spec.root.as_deref().unwrap_or(Path::new(".")), &spec, &config);
        let mut sources = match &spec.sources {
            Some(sources) => source_locations(sources),
            None => source_locations(&probe()?.declared_sources),
        };
        let name_in_config = || {
            let known = config
                .targets
                .iter()
                .find(|target| target.root == spec.root && target.name == spec.name);
            known.map(|target| &target.name).ok_or_else(|| {
                Error::usage("this target is not in the config")
                    .hint("save it first with `pawl target add NAME DIR`")
            })
        };
        match command {
            SourceCommand::List => {}
            SourceCommand::Add { locations: typed, usual } => {
                let typed = typed
                    .iter()
                    .map(|text| Location::parse(text, Path::new(".")))
                    .collect::<Result<Vec<_>>>()?;
                typed
                    .iter()
                    .filter_map(Location::as_path)
                    .try_for_each(image_path::check_exists)?;
                for source in [
                    typed,
                    if usual { source_locations(&probe()?.default_sources) } else { Vec::new() },
                ]
                .concat()
                {
                    edit::add_source(&config.file, name_in_config()?, &sources, &source)?;
                    if !sources.contains(&source) {
                        sources.push(source);
                    }
                }
            }
            SourceCommand::Remove { source } => {
                let named = Location::parse(&source, Path::new("."))?;
                let by_number = || {
                    source
                        .parse::<usize>()
                        .ok()?
                        .checked_sub(1)
                        .filter(|&position| position < sources.len())
                };
                let position = sources.iter().position(|known| *known == named).or_else(by_number);
                let position = position.ok_or_else(|| {
                    Error::new(
                        ErrorKind::NotFound,
                        format!("{source} is not a source of {}", spec.name),
                    )
                    .hint("run `pawl source list` to see its sources")
                })?;
                edit::remove_source(&config.file, name_in_config()?, &sources, position)?;
                sources.remove(position);
            }
        }
        self.console.print_json(
            &sources
                .iter()
                .map(|source| json!({ "location": source.to_string() }))
                .collect::<Vec<_>>(),
        );
        sources.iter().zip(1..).for_each(|(source, number)| {
            self.console.print_line(format_args!("{number}  {source}"))
        });
        if sources.is_empty() {
            self.console.print_diagnostic(
                "note",
                &format!("{} has no sources; add one with `pawl source add`", spec.name),
            );
        }
        Ok(true)
    }
}
