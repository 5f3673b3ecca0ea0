//! Runs a package's build script, and packs what it made as kiss would.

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

const TOOLCHAIN_DEFAULTS: [(&str, &str); 5] =
    [("AR", "ar"), ("CC", "cc"), ("CXX", "c++"), ("NM", "nm"), ("RANLIB", "ranlib")];
const LOG_LINES_SHOWN: usize = 15;

struct Build<'a> {
    cx: &'a SystemContext<'a>,
    recipe: &'a Recipe,
    flavour: Flavour,
    /// Where the script runs.
    build_folder: PathBuf,
    /// Where the script installs.
    destdir: PathBuf,
}

/// The tarball that a build is to leave.
pub struct OutputTarball {
    pub path: PathBuf,
    /// One of `tarball::ENDINGS`.
    pub extension: String,
    /// No file in it is younger than this, in seconds since 1970.
    pub max_mtime: Option<u64>,
    /// The tarball will be moved, so the caller runs the `post-package` hook once it is in place.
    pub is_temporary: bool,
}

impl OutputTarball {
    /// Where kiss looks too.
    pub fn in_cache(settings: &TargetSettings, recipe: &Recipe) -> Result<Self> {
        let ending = preferred_extension(settings);
        if !tarball::COMPRESSION_EXTENSIONS.contains(&ending) {
            return Err(Error::invalid(format!("KISS_COMPRESS is {ending}"))
                .hint(format!("use one of {}", tarball::COMPRESSION_EXTENSIONS.join(", "))));
        }
        let name =
            tarball_name(&recipe.name, &format!("{}-{}", recipe.version, recipe.release), ending);
        Ok(Self {
            path: cache_folder(settings, "bin").join(name),
            extension: ending.into(),
            max_mtime: None,
            is_temporary: false,
        })
    }
}

pub fn build(
    cx: &SystemContext<'_>,
    recipe: &Recipe,
    product: &OutputTarball,
    (number, total): (usize, usize),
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
    let [work, top, spare] =
        ["build", "pkg", "spare"].map(|part| scratch.path().join(part).join(&recipe.name));
    for folder in [&work, &top.join(INSTALLED_FOLDER), &spare] {
        fs::create_dir_all(folder).cannot("create", folder)?;
    }
    let build = Build {
        cx,
        recipe,
        flavour: Flavour::detect(cx, recipe)?,
        build_folder: work,
        destdir: top,
    };
    let queue = if build.flavour == Flavour::Fork { "queue-status" } else { "queue" };
    call_user_hooks(
        cx,
        &build.build_folder,
        &[queue, &recipe.name, &number.to_string(), &total.to_string()],
        report,
    )?;
    if recipe.folder.join("sources").is_file() {
        build.call_hooks("pre-extract", &build.destdir, report)?;
        source_files::extract_all(cx, recipe, build.flavour, &build.build_folder, &spare)?;
    }
    build.run_script(report)?;
    build.create_package(product, report)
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

    fn run_script(&self, report: &mut ChangeReport) -> Result<()> {
        let Recipe { name, version, .. } = self.recipe;
        let script = self.recipe.folder.join("build");
        if !platform::is_executable(&script) {
            return Err(Error::new(
                ErrorKind::Build,
                format!("{} is missing or not executable", script.display()),
            ));
        }
        if limits::read_file(&script, limits::MAX_RECORD_BYTES)?
            .split(|&byte| byte == b'\n')
            .next()
            .is_some_and(|first| first.starts_with(b"#!") && first.ends_with(b"\r"))
        {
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
        let set = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        command.arg(&self.destdir).arg(version).current_dir(&self.build_folder);
        command.envs(
            TOOLCHAIN_DEFAULTS.map(|(name, default)| (name, set(name).unwrap_or(default.into()))),
        );
        command.env(
            "RUSTFLAGS",
            format!(
                "--remap-path-prefix={}=. {}",
                self.build_folder.display(),
                set("RUSTFLAGS").unwrap_or_default()
            ),
        );
        command.env(
            "GOFLAGS",
            format!("-trimpath -modcacherw {}", set("GOFLAGS").unwrap_or_default()),
        );
        command
            .env("GOPATH", self.build_folder.join("go"))
            .env("KISS_ROOT", kiss_root(self.cx))
            .env("PWD", &self.build_folder);
        if self.flavour == Flavour::Original {
            command.env("DESTDIR", &self.destdir);
        }
        let finished = process::run(
            command,
            self.cx.monitor(),
            &mut File::create(&log).cannot("write", &log)?,
        )?;
        if let Err(error) =
            finished.require_success(ErrorKind::Build, &format!("building {name}"), LOG_LINES_SHOWN)
        {
            _ = self.call_hooks("build-fail", &self.build_folder, report);
            return Err(error.hint(format!("the whole log is {}", log.display())));
        }
        report.output.push(format!("{name}: built; the log is {}", log.display()));
        Ok(())
    }

    fn create_package(&self, product: &OutputTarball, report: &mut ChangeReport) -> Result<()> {
        let Recipe { name, folder, .. } = self.recipe;
        let settings = self.cx.settings;
        let record = self.destdir.join(record_folder(name)?.as_str());
        if !record
            .ancestors()
            .take_while(|path| *path != self.destdir)
            .all(|path| !path.is_symlink())
        {
            return Err(Error::new(
                ErrorKind::Build,
                format!("the build of {name} made a link where its record belongs"),
            ));
        }
        source_files::copy_folder_contents(folder, &record, true, 0)?;
        // A recipe that is an installed record has one from its last build.
        _ = fs::remove_file(record.join("etcsums"));
        self.call_hooks("post-build", &self.destdir, report)?;
        let write = |file: &str, text: &str| {
            fs::write(record.join(file), text).cannot("write", record.join(file))
        };
        write("manifest", "")?;
        let has_settings = self.destdir.join("etc").is_dir();
        if has_settings {
            write("etcsums", "")?;
        }
        let mut manifest = self.clean_and_list_files()?;
        if !self.build_folder.join("nostrip").exists()
            && settings.env_var("KISS_STRIP") != Some("0")
        {
            libraries::strip_binaries(self.cx, &self.destdir, &manifest, report)?;
        }
        let linked = libraries::find_library_dependencies(self.cx, name, &self.destdir, &manifest)?;
        let depends =
            merge_depends(&self.recipe.read_text("depends")?.unwrap_or_default().text, &linked);
        if !depends.is_empty() {
            write("depends", &depends)?;
            manifest.push(ManifestLine::file(record_folder(name)?.child("depends")?));
        }
        if has_settings {
            write("etcsums", &self.generate_etcsums(&manifest)?)?;
        }
        write("manifest", &format_manifest(&manifest))?;

        let OutputTarball { path, extension: ending, max_mtime: latest, is_temporary: is_draft } =
            product;
        replace_file(path, |file| {
            archives::write_compressed_tar(&self.destdir, ending, *latest, file)
                .cannot("write", path)
        })?;
        if *is_draft { Ok(()) } else { self.call_hooks("post-package", path, report) }
    }

    /// Everything that the build made, but for the libtool and charset files, which it deletes.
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
                pending.extend(is_folder.then(|| folder.child(&name)).transpose()?);
            }
        }
        Ok(lines)
    }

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
            // The fork sums a link as nothing. The original follows it, and skips what is no file.
            let sum = match self.flavour {
                Flavour::Fork if file.is_symlink() => algorithm.hash_bytes(b""),
                _ if !file.is_file() => continue,
                _ => algorithm.hash_reader(
                    limits::open_regular_file(&file).cannot("read", &file)?,
                    self.cx.monitor(),
                )?,
            };
            text += &(sum.hex + "\n");
        }
        Ok(text)
    }
}

/// Sorted by first word, keeping the first line of each: what kiss's `sort -uk1,1` leaves.
fn merge_depends(depends: &str, linked: &BTreeSet<String>) -> String {
    let mut lines = BTreeMap::new();
    for line in depends.lines().chain(linked.iter().map(String::as_str)) {
        lines.entry(line.split_whitespace().next().unwrap_or_default()).or_insert(line);
    }
    lines.into_values().map(|line| format!("{line}\n")).collect()
}
