//! Builds a package as kiss would: extracts its sources, runs its `build` script, adds the record,
//! and packs the result into a tarball.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::archives::{self, ScratchFolder};
use super::database::{ManifestLine, format_manifest};
use super::flavour::Flavour;
use super::hooks::{call_user_hooks, kiss_root};
use super::paths::{INSTALLED_FOLDER, cache_folder, record_folder};
use super::recipe::Recipe;
use super::repository::{preferred_extension, tarball_name};
use super::{libraries, process, source_files, tarball};
use crate::base::atomic::{create_parent_folders, replace_file};
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, IoContext, Result, limits, platform};
use crate::disk::TargetPath;
use crate::systems::{ChangeReport, SystemContext, TargetSettings};

/// The toolchain variables that a build gets, with the values to use if the user has not set them.
const TOOLCHAIN_DEFAULTS: [(&str, &str); 5] =
    [("AR", "ar"), ("CC", "cc"), ("CXX", "c++"), ("NM", "nm"), ("RANLIB", "ranlib")];
/// How many of the log's last lines the error for a failed build includes.
const LOG_LINES_SHOWN: usize = 15;

/// A build in progress.
struct Build<'a> {
    cx: &'a SystemContext<'a>,
    recipe: &'a Recipe,
    flavour: Flavour,
    /// The script's working folder, which holds the extracted sources.
    build_folder: PathBuf,
    /// The folder that the script installs into, which becomes the tarball's root.
    destdir: PathBuf,
}

/// Where and how a build writes its tarball.
pub struct OutputTarball {
    pub path: PathBuf,
    /// One of [`tarball::COMPRESSION_EXTENSIONS`].
    pub extension: String,
    /// The time to which later modification times are clamped, in Unix seconds.
    pub max_mtime: Option<u64>,
    /// True if the caller will move the tarball, and run the `post-package` hook itself afterwards.
    pub is_temporary: bool,
}

impl OutputTarball {
    /// Returns the settings for a tarball in kiss's cache, where kiss will also find it.
    pub fn in_cache(settings: &TargetSettings, recipe: &Recipe) -> Result<Self> {
        let extension = preferred_extension(settings);
        if !tarball::COMPRESSION_EXTENSIONS.contains(&extension) {
            return Err(Error::invalid(format!("KISS_COMPRESS is {extension}"))
                .hint(format!("use one of {}", tarball::COMPRESSION_EXTENSIONS.join(", "))));
        }
        let name = tarball_name(
            &recipe.name,
            &format!("{}-{}", recipe.version, recipe.release),
            extension,
        );
        Ok(Self {
            path: cache_folder(settings, "bin").join(name),
            extension: extension.into(),
            max_mtime: None,
            is_temporary: false,
        })
    }
}

/// Builds a recipe whose sources are already fetched. The user's hooks are told that this is build
/// `number` of `total`.
pub fn build(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    output_tarball: &OutputTarball,
    number: usize,
    total: usize,
    report: &mut ChangeReport,
) -> Result<()> {
    let parent = cx
        .settings
        .env_var("KISS_TMPDIR")
        .map_or_else(|| cache_folder(cx.settings, "proc"), PathBuf::from);
    let mut scratch = ScratchFolder::create_in(&parent)?;
    if cx.settings.env_var("KISS_DEBUG").is_some_and(|value| value != "0") {
        scratch.disable_cleanup();
        report.output.push(format!(
            "{}: its build folders are kept in {}",
            recipe.name,
            scratch.path().display()
        ));
    }
    let scratch_subfolder = |name| scratch.path().join(name).join(&recipe.name);
    let build_folder = scratch_subfolder("build");
    let destdir = scratch_subfolder("pkg");
    let staging_folder = scratch_subfolder("spare");
    for folder in [&build_folder, &destdir.join(INSTALLED_FOLDER), &staging_folder] {
        fs::create_dir_all(folder).cannot("create", folder)?;
    }
    let build = Build { cx, recipe, flavour: Flavour::detect(cx, recipe)?, build_folder, destdir };
    let queue_event = if build.flavour == Flavour::Fork { "queue-status" } else { "queue" };
    call_user_hooks(
        cx,
        &build.build_folder,
        &[queue_event, &recipe.name, &number.to_string(), &total.to_string()],
        report,
    )?;
    if recipe.folder.join("sources").is_file() {
        build.call_hooks("pre-extract", &build.destdir, report)?;
        source_files::extract_all(cx, recipe, build.flavour, &build.build_folder, &staging_folder)?;
    }
    build.run_script(report)?;
    build.create_package(output_tarball, report)
}

impl Build<'_> {
    fn call_hooks(&self, event: &str, path: &Path, report: &mut ChangeReport) -> Result<()> {
        call_user_hooks(
            self.cx,
            &self.build_folder,
            &[event, &self.recipe.name, &path.to_string_lossy()],
            report,
        )
    }

    /// Runs the `build` script with the environment that kiss gives it, and logs its output.
    fn run_script(&self, report: &mut ChangeReport) -> Result<()> {
        let Recipe { name, version, .. } = self.recipe;
        let script = self.recipe.folder.join("build");
        if !platform::is_executable(&script) {
            return Err(Error::new(
                ErrorKind::Build,
                format!("{} is missing or not executable", script.display()),
            ));
        }
        if process::has_crlf_shebang(&limits::read_file(&script, limits::MAX_RECORD_BYTES)?) {
            return Err(Error::new(
                ErrorKind::Build,
                format!("{} has CRLF line ends, so it cannot be run", script.display()),
            )
            .hint("save it with LF line ends"));
        }
        self.call_hooks("pre-build", &self.build_folder, report)?;
        let now = jiff::Timestamp::now().to_zoned_datetime(platform::time_zone());
        let log = cache_folder(self.cx.settings, "logs").join(format!(
            "{}/{name}-{}-{}",
            now.strftime("%F"),
            now.strftime("%F-%H:%M"),
            std::process::id()
        ));
        create_parent_folders(&log)?;

        let mut command = process::script_command(&script);
        let host_variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        command.arg(&self.destdir).arg(version).current_dir(&self.build_folder);
        command.envs(
            TOOLCHAIN_DEFAULTS
                .map(|(name, default)| (name, host_variable(name).unwrap_or(default.into()))),
        );
        command.env(
            "RUSTFLAGS",
            format!(
                "--remap-path-prefix={}=. {}",
                self.build_folder.display(),
                host_variable("RUSTFLAGS").unwrap_or_default()
            ),
        );
        command.env(
            "GOFLAGS",
            format!("-trimpath -modcacherw {}", host_variable("GOFLAGS").unwrap_or_default()),
        );
        command
            .env("GOPATH", self.build_folder.join("go"))
            .env("KISS_ROOT", kiss_root(self.cx))
            .env("PWD", &self.build_folder);
        if self.flavour == Flavour::Original {
            command.env("DESTDIR", &self.destdir);
        }
        let output = process::run(
            command,
            self.cx.monitor(),
            &mut File::create(&log).cannot("write", &log)?,
        )?;
        if let Err(error) =
            output.require_success(ErrorKind::Build, &format!("building {name}"), LOG_LINES_SHOWN)
        {
            _ = self.call_hooks("build-fail", &self.build_folder, report);
            return Err(error.hint(format!("the full log is in {}", log.display())));
        }
        report.output.push(format!("built {name}; the log is in {}", log.display()));
        Ok(())
    }

    /// Turns `destdir` into a package: adds the record, strips the binaries and writes the tarball.
    fn create_package(
        &self,
        output_tarball: &OutputTarball,
        report: &mut ChangeReport,
    ) -> Result<()> {
        let Recipe { name, folder, .. } = self.recipe;
        let settings = self.cx.settings;
        let record = self.destdir.join(record_folder(name)?.as_str());
        if record.ancestors().take_while(|path| *path != self.destdir).any(Path::is_symlink) {
            return Err(Error::new(
                ErrorKind::Build,
                format!(
                    "the build of {name} created a symbolic link in place of its package database \
                     folder"
                ),
            ));
        }
        source_files::copy_folder_contents(folder, &record, true, 0)?;
        // If the recipe is an installed package's record, it has the `etcsums` of its
        // previous build.
        _ = fs::remove_file(record.join("etcsums"));
        self.call_hooks("post-build", &self.destdir, report)?;
        let write = |file: &str, text: &str| {
            fs::write(record.join(file), text).cannot("write", record.join(file))
        };
        // Create these files empty for now, so that the manifest lists them.
        write("manifest", "")?;
        let has_etc_folder = self.destdir.join("etc").is_dir();
        if has_etc_folder {
            write("etcsums", "")?;
        }
        let mut manifest = self.clean_and_list_files()?;
        if !self.build_folder.join("nostrip").exists()
            && settings.env_var("KISS_STRIP") != Some("0")
        {
            libraries::strip_binaries(self.cx, &self.destdir, &manifest, report)?;
        }
        let library_owners =
            libraries::find_library_dependencies(self.cx, name, &self.destdir, &manifest)?;
        let depends = merge_depends(
            &self.recipe.read_text("depends")?.unwrap_or_default().text,
            &library_owners,
        );
        if !depends.is_empty() {
            write("depends", &depends)?;
            manifest.push(ManifestLine::file(record_folder(name)?.child("depends")?));
        }
        if has_etc_folder {
            write("etcsums", &self.generate_etcsums(&manifest)?)?;
        }
        write("manifest", &format_manifest(&manifest))?;

        let OutputTarball { path, extension, max_mtime, is_temporary } = output_tarball;
        replace_file(path, |file| {
            archives::write_compressed_tar(&self.destdir, extension, *max_mtime, file)
                .cannot("write", path)
        })?;
        if *is_temporary { Ok(()) } else { self.call_hooks("post-package", path, report) }
    }

    /// Deletes libtool's `.la` files and `charset.alias`, as kiss does, and lists the
    /// rest of `destdir`.
    fn clean_and_list_files(&self) -> Result<Vec<ManifestLine>> {
        let mut lines = Vec::new();
        let mut pending = vec![TargetPath::default()];
        while let Some(folder) = pending.pop() {
            for path in list_folder(&self.destdir.join(folder.as_str()))? {
                let name = file_name(&path);
                let is_folder = path.is_dir() && !path.is_symlink();
                if !is_folder && (name.ends_with(".la") || name == "charset.alias") {
                    fs::remove_file(&path).cannot("remove", &path)?;
                    continue;
                }
                lines.push(ManifestLine { path: folder.child(&name)?, is_folder });
                if is_folder {
                    pending.push(folder.child(&name)?);
                }
            }
        }
        Ok(lines)
    }

    /// Returns the text of `etcsums`: a checksum for each `/etc` file, in the flavour's order.
    fn generate_etcsums(&self, manifest: &[ManifestLine]) -> Result<String> {
        let mut files: Vec<_> =
            manifest.iter().filter(|line| line.is_etc_file()).map(|line| &line.path).collect();
        files.sort_unstable();
        if self.flavour == Flavour::Fork {
            files.reverse();
        }
        let algorithm = self.flavour.algorithm();
        let mut text = String::new();
        for file in files.into_iter().map(|path| self.destdir.join(path.as_str())) {
            // The fork hashes a link as empty input. The original follows the link, and skips any
            // path that does not lead to a file.
            let checksum = if self.flavour == Flavour::Fork && file.is_symlink() {
                algorithm.hash_bytes(b"")
            } else if file.is_file() {
                algorithm.hash_reader(
                    limits::open_regular_file(&file).cannot("read", &file)?,
                    self.cx.monitor(),
                )?
            } else {
                continue;
            };
            text += &(checksum.hex + "\n");
        }
        Ok(text)
    }
}

/// Adds `library_owners` to the text of a `depends` file. Like kiss's `sort -uk1,1`, this sorts the
/// lines by their first word and keeps the first line for each word.
fn merge_depends(depends: &str, library_owners: &BTreeSet<String>) -> String {
    let mut lines = BTreeMap::new();
    for line in depends.lines().chain(library_owners.iter().map(String::as_str)) {
        lines.entry(line.split_whitespace().next().unwrap_or_default()).or_insert(line);
    }
    lines.into_values().map(|line| format!("{line}\n")).collect()
}
