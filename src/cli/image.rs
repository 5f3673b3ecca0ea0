//! `pawl image new`.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use serde_json::json;

use super::change::{install_item, read_package_list};
use super::copy::{packages_json, warning_messages};
use super::publish::source_date_epoch;
use super::{Cli, Succeeded, as_file_location, path_from_argument};
use crate::base::{Error, Result, text};
use crate::config::Config;
use crate::fetch::Freshness;
use crate::operations::open::{Snapshot, TargetSpec};
use crate::operations::publish::new_image::{BuiltImage, ImageRequest, build_image, image_system};
use crate::systems::Source;

pub const NEW_IMAGE_EXAMPLES: &str = "\
Examples:
  pawl image new a.img --size 1440K
  pawl image new dos.vhd --size 500M --boot --usual --install dosmid
  pawl image new flash.img --size 64M --boot --usual --copy FLASH.EXE --run FLASH

With SOURCE_DATE_EPOCH set, the same inputs give the same image.";

#[derive(Args)]
pub struct NewImageArguments {
    /// The image file to create; use the extension .vhd for a VHD image
    #[arg(value_hint = ValueHint::FilePath)]
    file: String,
    /// 360K, 720K, 1200K, 1440K or 2880K for a floppy; 4M to 31G for a hard disk
    #[arg(long)]
    size: String,
    /// Make it boot SvarDOS: install the kernel, the shell and the package tool
    #[arg(long)]
    boot: bool,
    /// Take packages from the SvarDOS server, after any --source
    #[arg(long)]
    usual: bool,
    /// Install this package; can be repeated
    #[arg(long, value_name = "NAME[=VERSION]|FILE")]
    install: Vec<String>,
    /// Install the packages in a list from `pawl export`
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    import: Option<PathBuf>,
    /// Copy this file or folder into the image's root; can be repeated
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    copy: Vec<String>,
    /// Add this line to the end of AUTOEXEC.BAT; can be repeated
    #[arg(long, value_name = "COMMAND", allow_hyphen_values = true)]
    run: Vec<String>,
}

fn fixed_time() -> Result<Option<jiff::Timestamp>> {
    let to_timestamp = |seconds: u64| jiff::Timestamp::from_second(seconds.try_into().ok()?).ok();
    Ok(source_date_epoch()?.map(|seconds| to_timestamp(seconds).unwrap_or(jiff::Timestamp::MAX)))
}

impl Cli {
    pub(super) fn new_image(&mut self, arguments: NewImageArguments) -> Result<Succeeded> {
        let mut packages = match &arguments.import {
            Some(file) => read_package_list(file)?.items,
            None => Vec::new(),
        };
        let files: Vec<_> =
            arguments.install.iter().filter_map(|name| as_file_location(name)).collect();
        let needs_sources =
            arguments.boot || !packages.is_empty() || files.len() < arguments.install.len();
        let (system, _) = image_system()?;
        // The config only says how to fetch, so a mistake in it does not stop an image with no packages.
        let config = if needs_sources || !files.is_empty() {
            self.load_config(false)?
        } else {
            Config::parse(b"", PathBuf::new())?
        };
        let mut sources = Vec::new();
        if needs_sources {
            sources
                .extend(self.target_selection(Vec::new())?.sources.into_iter().map(Source::from));
            if arguments.usual {
                sources.extend((system.profile().default_sources)(None, None));
            }
        }
        if needs_sources && sources.is_empty() && files.is_empty() {
            return Err(Error::usage("the image needs packages, but no source was given")
                .hint("add --usual for the SvarDOS server, or --source with a folder or URL"));
        }
        let spec = TargetSpec {
            system: Some(system),
            sources: Some(sources),
            package_files: files.clone(),
            ..TargetSpec::default()
        };
        let monitor = self.console.monitor.clone();
        let snapshot =
            Snapshot::open(&spec, &config.environment, Freshness::RequireCurrent, &monitor)?;
        snapshot.require_working_source()?;
        self.console.warn_all(&snapshot.all_warnings());
        for argument in &arguments.install {
            packages.push(install_item(&snapshot, &files, argument)?);
        }
        let request = ImageRequest {
            file: path_from_argument(&arguments.file),
            size: arguments.size,
            is_bootable: arguments.boot,
            packages,
            copies: arguments.copy.iter().map(PathBuf::from).collect(),
            commands: arguments.run,
            fixed_time: fixed_time()?,
        };
        self.cancel_on_signal();
        let image = build_image(&request, &snapshot, &monitor)?;
        self.show_new_image(&request, &image);
        Ok(true)
    }

    fn show_new_image(&mut self, request: &ImageRequest, image: &BuiltImage) {
        self.console.print_json(&json!({
            "file": request.file,
            "size": image.size,
            "packages": packages_json(&image.packages),
            "warnings": warning_messages(&image.report),
        }));
        self.show_report(&image.report);
        let names: Vec<_> = image.packages.iter().map(|package| &package.name).collect();
        let is_blank = names.is_empty() && request.copies.is_empty() && request.commands.is_empty();
        let kind = if request.is_bootable {
            "bootable "
        } else if is_blank {
            "blank "
        } else {
            ""
        };
        let packages = if names.is_empty() {
            String::new()
        } else {
            format!(" with {}", text::format_list(&names))
        };
        self.console.print_line(format_args!(
            "Created {}, a {kind}{} disk image{packages}.",
            request.file.display(),
            text::format_size(image.size)
        ));
    }
}
