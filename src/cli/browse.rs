//! `pawl browse`, and `pawl` with no command: decides what the browser opens, and starts it.

use super::arguments::GlobalOptions;
use super::{Cli, Succeeded, as_file_location, path_from_argument};
use crate::base::{Location, Result};
use crate::config::{Config, target_selection};
use crate::disk::image_path;
use crate::fetch::Freshness;
use crate::operations::open::{Target, detect};
use crate::{demo, systems, tui};

impl Cli {
    /// Handles `pawl browse IMAGE`. The image becomes a source if a target was named as well, or if
    /// it holds packages but no system. Otherwise it becomes the target.
    fn use_image_as_root_or_source(&mut self, image: String, config: &Config) -> Result<()> {
        let GlobalOptions { target, root, partition, source, .. } = &mut self.options;
        if target.is_some() || root.is_some() {
            source.insert(0, image);
            return Ok(());
        }
        let host_path =
            target_selection::apply_partition_option(&path_from_argument(&image), *partition)?;
        let fetcher = config.environment.fetcher(Freshness::UseCached, &self.console.monitor);
        let as_source = detect::system_of_sources(&[Location::Path(host_path.clone())], &fetcher);
        if detect::system_at_path(&host_path).is_none() && matches!(as_source, Ok(Some(_))) {
            source.insert(0, host_path.to_string_lossy().into_owned());
            *partition = None;
        } else {
            *root = Some(image);
        }
        Ok(())
    }

    /// Opens the browser. With no target to show, it opens the demo.
    pub(super) fn browse(&mut self, mut subject: Option<String>) -> Result<Succeeded> {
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
        let selection = self.target_selection(file.iter().cloned().collect())?;
        let mut specs = target_selection::resolve_targets(&config, &selection)?;
        // Report a bad folder or file before the browser takes over the screen.
        let names_a_path =
            selection.root.is_some() && selection.sources.is_empty() || file.is_some();
        if names_a_path && let Some(spec) = specs.first() {
            Target::check_can_open(spec, &config.environment)?;
        }
        tui::require_terminal()?;
        let config_file = if config.environment.is_demo { None } else { self.config_file() };
        if specs.is_empty() {
            specs = target_selection::targets_in_search_folders(&config);
        }
        if specs.is_empty() {
            let demo_config = Config::load(
                Some(&demo::ensure_created(&config.environment.data_dir.join("demo"))?),
                false,
            )?;
            config.environment = demo_config.environment;
            specs = demo_config.targets;
        }
        let initial_view = match (file, subject) {
            (Some(_), _) => tui::InitialView::File,
            (None, Some(name)) => tui::InitialView::Package(name),
            (None, None) => tui::InitialView::List,
        };
        tui::run(&config, specs, initial_view, config_file).map(|()| true)
    }
}
