//! Runs a package's build script, and packs what it made as kiss would.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::archives::{self, Scratch};
use super::database::{Line, write_manifest};
use super::flavour::Flavour;
use super::hooks::{call_user_hooks, kiss_root};
use super::places::{INSTALLED, cache, folder_of};
use super::recipe::Recipe;
use super::repository::{preferred_ending, tarball_name};
use super::{gather, libraries, process, tarball};
use crate::base::atomic::{make_parent, replace_file};
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, IoContext, Result, limits, platform};
use crate::disk::TargetPath;
use crate::systems::{Context, Report, Settings};

const TOOLCHAIN: [(&str, &str); 5] =
    [("AR", "ar"), ("CC", "cc"), ("CXX", "c++"), ("NM", "nm"), ("RANLIB", "ranlib")];
const LOG_LINES_SHOWN: usize = 15;

struct Build<'a> {
    cx: &'a Context<'a>,
    recipe: &'a Recipe,
    flavour: Flavour,
    /// Where the script runs.
    work: PathBuf,
    /// Where the script installs.
    top: PathBuf,
}

/// The tarball that a build is to leave.
pub struct Product {
    pub path: PathBuf,
    /// One of `tarball::ENDINGS`.
    pub ending: String,
    /// No file in it is younger than this, in seconds since 1970.
    pub latest: Option<u64>,
    /// The tarball will be moved, so the caller runs the `post-package` hook once it is in place.
    pub is_draft: bool,
}

impl Product {
    /// Where kiss looks too.
    pub fn in_cache(settings: &Settings, recipe: &Recipe) -> Result<Self> {
        let ending = preferred_ending(settings);
        if !tarball::ENDINGS.contains(&ending) {
            return Err(Error::invalid(format!("KISS_COMPRESS is {ending}"))
                .hint(format!("use one of {}", tarball::ENDINGS.join(", "))));
        }
        let name =
            tarball_name(&recipe.name, &format!("{}-{}", recipe.version, recipe.release), ending);
        Ok(Self {
            path: cache(settings, "bin").join(name),
            ending: ending.into(),
            latest: None,
            is_draft: false,
        })
    }
}

pub fn build(
    cx: &Context<'_>,
    recipe: &Recipe,
    product: &Product,
    (number, total): (usize, usize),
    report: &mut Report,
) -> Result<()> {
    let parent = cx
        .settings
        .variable("KISS_TMPDIR")
        .map_or_else(|| cache(cx.settings, "proc"), PathBuf::from);
    let mut scratch = Scratch::within(&parent)?;
    if cx.settings.variable("KISS_DEBUG").is_some_and(|value| value != "0") {
        scratch.keep();
        report.output.push(format!(
            "{}: its build folders are kept in {}",
            recipe.name,
            scratch.path().display()
        ));
    }
    let [work, top, spare] =
        ["build", "pkg", "spare"].map(|part| scratch.path().join(part).join(&recipe.name));
    for folder in [&work, &top.join(INSTALLED), &spare] {
        fs::create_dir_all(folder).cannot("create", folder)?;
    }
    let build = Build { cx, recipe, flavour: Flavour::detect(cx, recipe)?, work, top };
    let queue = if build.flavour == Flavour::Fork { "queue-status" } else { "queue" };
    call_user_hooks(
        cx,
        &build.work,
        &[queue, &recipe.name, &number.to_string(), &total.to_string()],
        report,
    )?;
    if recipe.folder.join("sources").is_file() {
        build.announce("pre-extract", &build.top, report)?;
        gather::lay_out(cx, recipe, build.flavour, &build.work, &spare)?;
    }
    build.run_script(report)?;
    build.finish(product, report)
}

impl Build<'_> {
    fn announce(&self, event: &str, path: &Path, report: &mut Report) -> Result<()> {
        call_user_hooks(
            self.cx,
            &self.work,
            &[event, &self.recipe.name, &path.to_string_lossy()],
            report,
        )
    }

    fn run_script(&self, report: &mut Report) -> Result<()> {
        let Recipe { name, version, .. } = self.recipe;
        let script = self.recipe.folder.join("build");
        if !platform::is_executable(&script) {
            return Err(Error::new(
                ErrorKind::Build,
                format!("{} is missing or not executable", script.display()),
            ));
        }
        if limits::read_file(&script, limits::RECORD_BYTES)?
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
        self.announce("pre-build", &self.work, report)?;
        let now = jiff::Timestamp::now().to_zoned_datetime(platform::time_zone());
        let log = cache(self.cx.settings, "logs").join(format!(
            "{}/{name}-{}-{}",
            now.strftime("%F"),
            now.strftime("%F-%H:%M"),
            std::process::id()
        ));
        make_parent(&log)?;

        let mut command = process::script(&script);
        let set = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        command.arg(&self.top).arg(version).current_dir(&self.work);
        command.envs(TOOLCHAIN.map(|(name, default)| (name, set(name).unwrap_or(default.into()))));
        command.env(
            "RUSTFLAGS",
            format!(
                "--remap-path-prefix={}=. {}",
                self.work.display(),
                set("RUSTFLAGS").unwrap_or_default()
            ),
        );
        command.env(
            "GOFLAGS",
            format!("-trimpath -modcacherw {}", set("GOFLAGS").unwrap_or_default()),
        );
        command
            .env("GOPATH", self.work.join("go"))
            .env("KISS_ROOT", kiss_root(self.cx))
            .env("PWD", &self.work);
        if self.flavour == Flavour::Original {
            command.env("DESTDIR", &self.top);
        }
        let finished = process::run(
            command,
            self.cx.monitor(),
            &mut File::create(&log).cannot("write", &log)?,
        )?;
        if let Err(error) =
            finished.require_success(ErrorKind::Build, &format!("building {name}"), LOG_LINES_SHOWN)
        {
            _ = self.announce("build-fail", &self.work, report);
            return Err(error.hint(format!("the whole log is {}", log.display())));
        }
        report.output.push(format!("{name}: built; the log is {}", log.display()));
        Ok(())
    }

    fn finish(&self, product: &Product, report: &mut Report) -> Result<()> {
        let Recipe { name, folder, .. } = self.recipe;
        let settings = self.cx.settings;
        let record = self.top.join(folder_of(name)?.as_str());
        if !record.ancestors().take_while(|path| *path != self.top).all(|path| !path.is_symlink()) {
            return Err(Error::new(
                ErrorKind::Build,
                format!("the build of {name} made a link where its record belongs"),
            ));
        }
        gather::copy(folder, &record, true, 0)?;
        // A recipe that is an installed record has one from its last build.
        _ = fs::remove_file(record.join("etcsums"));
        self.announce("post-build", &self.top, report)?;
        let write = |file: &str, text: &str| {
            fs::write(record.join(file), text).cannot("write", record.join(file))
        };
        write("manifest", "")?;
        let has_settings = self.top.join("etc").is_dir();
        if has_settings {
            write("etcsums", "")?;
        }
        let mut manifest = self.list()?;
        if !self.work.join("nostrip").exists() && settings.variable("KISS_STRIP") != Some("0") {
            libraries::strip(self.cx, &self.top, &manifest, report)?;
        }
        let linked = libraries::owners_of_linked(self.cx, name, &self.top, &manifest)?;
        let depends =
            with_dependencies(&self.recipe.text("depends")?.unwrap_or_default().text, &linked);
        if !depends.is_empty() {
            write("depends", &depends)?;
            manifest.push(Line::file(folder_of(name)?.child("depends")?));
        }
        if has_settings {
            write("etcsums", &self.etcsums(&manifest)?)?;
        }
        write("manifest", &write_manifest(&manifest))?;

        let Product { path, ending, latest, is_draft } = product;
        replace_file(path, |file| {
            archives::pack_compressed(&self.top, ending, *latest, file).cannot("write", path)
        })?;
        if *is_draft { Ok(()) } else { self.announce("post-package", path, report) }
    }

    /// Everything that the build made, but for the libtool and charset files, which it deletes.
    fn list(&self) -> Result<Vec<Line>> {
        let mut lines = Vec::new();
        let mut pending = vec![TargetPath::default()];
        while let Some(folder) = pending.pop() {
            for path in list_folder(&self.top.join(folder.as_str()))? {
                let name = file_name(&path);
                let is_folder = path.is_dir() && !path.is_symlink();
                if !is_folder && (name.ends_with(".la") || name == "charset.alias") {
                    fs::remove_file(&path).cannot("remove", &path)?;
                    continue;
                }
                lines.push(Line { path: folder.child(&name)?, is_folder });
                pending.extend(is_folder.then(|| folder.child(&name)).transpose()?);
            }
        }
        Ok(lines)
    }

    fn etcsums(&self, manifest: &[Line]) -> Result<String> {
        let mut files: Vec<_> =
            manifest.iter().filter(|line| line.is_settings()).map(|line| &line.path).collect();
        files.sort_unstable();
        if self.flavour == Flavour::Fork {
            files.reverse();
        }
        let algorithm = self.flavour.algorithm();
        let mut text = String::new();
        for file in files.into_iter().map(|path| self.top.join(path.as_str())) {
            // The fork sums a link as nothing. The original follows it, and skips what is no file.
            let sum = match self.flavour {
                Flavour::Fork if file.is_symlink() => algorithm.of_bytes(b""),
                _ if !file.is_file() => continue,
                _ => algorithm.of_reader(
                    limits::open_file(&file).cannot("read", &file)?,
                    self.cx.monitor(),
                )?,
            };
            text += &(sum.hex + "\n");
        }
        Ok(text)
    }
}

/// Sorted by first word, keeping the first line of each: what kiss's `sort -uk1,1` leaves.
fn with_dependencies(depends: &str, linked: &BTreeSet<String>) -> String {
    let mut lines = BTreeMap::new();
    for line in depends.lines().chain(linked.iter().map(String::as_str)) {
        lines.entry(line.split_whitespace().next().unwrap_or_default()).or_insert(line);
    }
    lines.into_values().map(|line| format!("{line}\n")).collect()
}
