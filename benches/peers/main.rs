//! Benchmarks pawl against its peers in one run. docs/performance.md describes the method.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod haiku;
mod inputs;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use inputs::{Tarball, once};
use pawl::internals::timing::{Browser, time_check};

const PAWL: &str = env!("CARGO_BIN_EXE_pawl");
const RUNS: usize = 9;
const BIG: Tarball = Tarball::of_text("big", 4000);
const SMALL: Tarball = Tarball::of_text("small", 1);
const LIBSOLV: &str = "import sys, time, pathlib, libsolv_haiku as peer
available, installed = peer.load(pathlib.Path(sys.argv[1]))
solver = peer.Solver(available, installed)
names = [package['name'] for package in available[:-2] if package['architecture'] != 'source']
start = time.perf_counter()
for name in names: solver.install(name)
print(time.perf_counter() - start)";

fn peak_kilobytes() -> String {
    fs::read_to_string("/proc/self/status")
        .unwrap()
        .split("VmHWM:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .into()
}

/// Takes a measurement that needs a fresh process. The arguments are `MODE ROOT SOURCE...`.
fn child(mode: &str, root: &Path, sources: &[PathBuf]) {
    let start = Instant::now();
    if mode == "check" {
        return println!("{}", time_check(root, sources).unwrap().as_secs_f64());
    }
    let note = || print!("{} {} ", start.elapsed().as_secs_f64(), peak_kilobytes());
    let mut browser = Browser::open(root, sources).unwrap();
    note();
    if mode == "rest" {
        browser.wait_for_broken_check().unwrap();
        note();
        browser.wait_for_jobs().unwrap();
        note();
    }
    println!();
    std::process::exit(0);
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Runs `round` several times and returns the median of each of its measurements. They alternate,
/// so that noise on the machine affects them all alike.
fn medians<const N: usize>(mut round: impl FnMut() -> [f64; N]) -> [f64; N] {
    let rounds: Vec<_> = (0..RUNS).map(|_| round()).collect();
    std::array::from_fn(|index| median(rounds.iter().map(|round| round[index]).collect()))
}

/// Runs a command and returns the numbers that it prints.
fn printed(command: &mut Command) -> Vec<f64> {
    let output = command.stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "{command:?}");
    String::from_utf8(output.stdout)
        .unwrap()
        .split_whitespace()
        .map(|number| number.parse().unwrap())
        .collect()
}

/// Runs a command and returns how many seconds it took.
fn timed(command: &mut Command) -> f64 {
    let start = Instant::now();
    assert!(command.stdout(Stdio::null()).status().unwrap().success(), "{command:?}");
    start.elapsed().as_secs_f64()
}

fn row(work: &str, ours: f64, theirs: f64, unit: &str) {
    let scale = if unit == "ms" { 1000.0 } else { 1.0 / 1024.0 };
    println!(
        "| {work} | {:.1} {unit} | {:.1} {unit} | {:.2} |",
        ours * scale,
        theirs * scale,
        ours / theirs
    );
}

struct Bench {
    folder: PathBuf,
    /// The corpus's tools. Without them, the Haiku repository is generated.
    tools: Option<PathBuf>,
}

impl Bench {
    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder).envs(
            ["CONFIG", "CACHE", "DATA"]
                .map(|kind| (format!("XDG_{kind}_HOME"), self.folder.join("home").join(kind))),
        );
        command
    }

    /// Runs [`child`] in a new process, and returns its measurements.
    fn measure_in_child(&self, mode: &str, target: &(PathBuf, Vec<PathBuf>)) -> Vec<f64> {
        let (root, sources) = target;
        printed(self.command(std::env::current_exe().unwrap()).arg(mode).arg(root).args(sources))
    }

    /// Returns a Haiku volume and its sources, with `copies` times the packages of HaikuPorts.
    fn haiku(&self, copies: usize) -> (PathBuf, Vec<PathBuf>) {
        let folder = match &self.tools {
            Some(tools) => once(self.folder.join(format!("copies-{copies}")), |path| {
                let mut script = Command::new("python3");
                script.arg("-B").arg(tools.join("make_haiku_repo.py")).arg(path);
                timed(script.args(["--index-only", "--copies", &copies.to_string()]));
            }),
            None => once(self.folder.join(format!("generated-{copies}")), |path| {
                haiku::generate(path, copies)
            }),
        };
        (folder.join("volume"), vec![folder.join("ports"), folder.join("base")])
    }

    /// Returns an empty folder, after flushing whatever an earlier run left unwritten.
    fn fresh(&self, name: &str) -> PathBuf {
        let path = self.folder.join(name);
        _ = fs::remove_dir_all(&path);
        fs::create_dir_all(&path).unwrap();
        timed(Command::new("sync").arg("-f").arg(&path));
        path
    }

    fn tarball(&self, tarball: Tarball) -> PathBuf {
        let file = self.folder.join(format!("{}@{}-1.tar.gz", tarball.name, tarball.version));
        once(file, |path| inputs::kiss_tarball(path, tarball))
    }

    fn install(&self, root: &Path, tarball: Tarball) -> f64 {
        timed(
            self.command(PAWL)
                .args(["install", "--yes", "--reinstall", "--root"])
                .arg(root)
                .arg(self.tarball(tarball)),
        )
    }

    fn loading(&self) {
        let manifest = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/hpkg-peer/Cargo.toml");
        timed(
            Command::new(env!("CARGO"))
                .args(["build", "-q", "--release", "--examples", "--manifest-path"])
                .arg(manifest)
                .arg("--target-dir")
                .arg(self.folder.join("peer")),
        );
        for (copies, title) in [(1, "2,333"), (43, "100,319")] {
            let target = self.haiku(copies);
            let mut peer = Command::new(self.folder.join("peer/release/examples/hpkg-peer"));
            peer.arg(target.1[0].join("repo"));
            let [
                first,
                first_rest,
                again,
                memory,
                decided,
                rest,
                last_memory,
                theirs,
                their_memory,
            ] = medians(|| {
                self.fresh("home");
                let first = self.measure_in_child("rest", &target);
                let again = self.measure_in_child("rest", &target);
                let theirs = printed(&mut peer);
                [
                    first[0], first[4], again[0], again[1], again[2], again[4], again[5],
                    theirs[0], theirs[1],
                ]
            });
            row(
                &format!("first list of {title} with no cache, against `hpkg`"),
                first,
                theirs,
                "ms",
            );
            if copies > 1 {
                row("until all background work is done", first_rest, theirs, "ms");
                row("first list, the second time", again, theirs, "ms");
                row("its peak memory", memory, their_memory, "MB");
                row("until every package is decided, the second time", decided, theirs, "ms");
                row("until all background work is done, the second time", rest, theirs, "ms");
                row("peak memory by then", last_memory, their_memory, "MB");
            }
        }
    }

    fn searching(&self) {
        let (root, sources) = self.haiku(43);
        let all = self
            .command(PAWL)
            .args(["search", "--json", "--source"])
            .arg(&sources[0])
            .output()
            .unwrap()
            .stdout;
        let all: Vec<serde_json::Value> = serde_json::from_slice(&all).unwrap();
        let text = self.folder.join("names.txt");
        fs::write(
            &text,
            all.iter()
                .map(|row| {
                    format!(
                        "{} {}\n",
                        row["name"].as_str().unwrap(),
                        row["summary"].as_str().unwrap()
                    )
                })
                .collect::<String>(),
        )
        .unwrap();
        let fzf = |query| {
            timed(Command::new("fzf").args(["--filter", query]).stdin(File::open(&text).unwrap()))
        };

        let mut browser = Browser::open(&root, &sources).unwrap();
        let key = |code| Event::Key(KeyEvent::from(code));
        let typed = |text: &str| text.chars().map(|c| key(KeyCode::Char(c))).collect::<Vec<_>>();
        browser.wait_for_jobs().and_then(|()| browser.time(key(KeyCode::Char('/')))).unwrap();
        let mut cases: Vec<_> = ["l", "lib", "python", "sdlmix"]
            .map(|query| (format!("the slowest key of `{query}`"), query, typed(query), 0))
            .into();
        cases.push((
            "deleting from `lib` to `li`".into(),
            "li",
            [typed("lib"), vec![key(KeyCode::Backspace)]].concat(),
            3,
        ));
        cases.push(("pasting `python`".into(), "python", vec![Event::Paste("python".into())], 0));
        let mut play = |events: &[Event]| {
            let clear = Event::Key(KeyEvent::new(KeyCode::Char('u'), KeyModifiers::CONTROL));
            [clear]
                .iter()
                .chain(events)
                .map(|event| browser.time(event.clone()).unwrap().as_secs_f64())
                .collect::<Vec<_>>()
        };
        for (title, query, events, untimed) in &cases {
            let [ours, theirs] = medians(|| {
                [play(events).into_iter().skip(untimed + 1).fold(0.0, f64::max), fzf(query)]
            });
            row(&format!("{title}, against fzf"), ours, theirs, "ms");
        }
        let mut p99 = |title| {
            let mut all: Vec<_> = (0..40)
                .flat_map(|_| cases.iter().flat_map(|case| play(&case.2)).collect::<Vec<_>>())
                .collect();
            all.sort_by(f64::total_cmp);
            row(
                &format!("p99 of {} keys{title}, against a frame", all.len()),
                all[all.len() * 99 / 100],
                0.016,
                "ms",
            );
        };
        p99("");
        let stop = AtomicBool::new(false);
        let busy = self.fresh("busy");
        self.install(&busy, BIG);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !stop.load(Ordering::Relaxed) {
                    self.install(&busy, BIG);
                }
            });
            p99(" while installs run");
            stop.store(true, Ordering::Relaxed);
        });
        // The first is a guess, and the last has rows that quote their descriptions.
        for query in ["sdlmix", "chess", "dns"] {
            let mut search = self.command(PAWL);
            timed(search.args(["search", query, "--source"]).arg(&sources[0]));
            let [ours, theirs] = medians(|| [timed(&mut search), fzf(query)]);
            row(
                &format!("`pawl search {query}`, the second time, against fzf"),
                ours,
                theirs,
                "ms",
            );
        }
    }

    fn deciding(&self) {
        let target = self.haiku(1);
        let mut libsolv = Command::new("/usr/bin/python3");
        let project = Path::new(env!("CARGO_MANIFEST_DIR"));
        match &self.tools {
            Some(tools) => libsolv.args(["-B", "-c", LIBSOLV]).env("PYTHONPATH", tools),
            None => libsolv
                .arg("-B")
                .arg(project.join("benches/peers/libsolv_generated.py"))
                .env("PYTHONPATH", project.join("src/plan/tests")),
        };
        libsolv.arg(target.0.parent().unwrap());
        let [ours, theirs] =
            medians(|| [self.measure_in_child("check", &target)[0], printed(&mut libsolv)[0]]);
        row("deciding every package, against libsolv", ours, theirs, "ms");
    }

    fn installing(&self) {
        let random = Tarball { name: "random", is_random: true, ..BIG };
        for (title, tarball, has_folders) in [
            ("text into new folders", BIG, false),
            ("random bytes into new folders", random, false),
            ("text into folders that exist", BIG, true),
            ("random bytes into folders that exist", random, true),
        ] {
            let root = || {
                let root = self.fresh("root");
                if has_folders {
                    for folder in tarball.folders() {
                        fs::create_dir_all(root.join(folder)).unwrap();
                    }
                }
                timed(Command::new("sync").arg("-f").arg(&root));
                root
            };
            let tar = || {
                timed(
                    self.command("sh")
                        .args(["-c", "tar -xzf \"$1\" -C \"$0\" && sync -f \"$0\""])
                        .arg(root())
                        .arg(self.tarball(tarball)),
                )
            };
            let [ours, theirs] = medians(|| [self.install(&root(), tarball), tar()]);
            row(&format!("4,000 files of {title}, against tar and sync"), ours, theirs, "ms");
        }
        let [fresh, upgrade] = medians(|| {
            let root = self.fresh("root");
            [self.install(&root, BIG), self.install(&root, Tarball { version: 2, ..BIG })]
        });
        row("an upgrade that changes 40 of them, against the install", upgrade, fresh, "ms");
    }

    fn crowded(&self) {
        let bytes = inputs::noise(0, 1 << 20);
        let small = Tarball::of_text("few", 10);
        let [quiet, crowded] = medians(|| {
            let quiet = self.install(&self.fresh("root"), small);
            let root = self.fresh("root");
            let mut other = tempfile::NamedTempFile::new_in(&self.folder).unwrap();
            (0..1024).for_each(|_| other.write_all(&bytes).unwrap());
            [quiet, self.install(&root, small)]
        });
        row("10 files beside 1 GB of unflushed data, against a quiet disk", crowded, quiet, "ms");
    }

    /// With the time that pawl takes, and that the plain tools do.
    fn on_image(&self, size: &str, files: usize) -> [f64; 2] {
        let package =
            once(self.folder.join(format!("p-{files}.svp")), |path| inputs::svp(path, files));
        let blank = || {
            let image = self.fresh("root").join("a.img");
            timed(self.command(PAWL).args(["image", "new", "--size", size]).arg(&image));
            image
        };
        let offset = if size.ends_with('K') { 0 } else { 63 * 512 };
        let script = format!(
            "unzip -q \"$1\" -d \"$0.d\" && mcopy -s -m -i \"$0@@{offset}\" \"$0.d\"/* :: && sync \"$0\""
        );
        medians(|| {
            self.fresh("home");
            [
                timed(
                    self.command(PAWL)
                        .args(["install", "--yes", "--root"])
                        .arg(blank())
                        .arg(&package),
                ),
                timed(self.command("sh").args(["-c", &script]).arg(blank()).arg(&package)),
            ]
        })
    }

    /// Returns the times that pawl and the plain tools take to build a bootable disk.
    fn boot_disk(&self, size: &str, mformat_options: &str) -> [f64; 2] {
        let source = once(self.folder.join("boot-packages"), inputs::boot_packages);
        let script = format!(
            r#"cd "$0" && mformat -C {mformat_options} -B "$1/boot.bin" -i a.img ::
            for package in "$1"/*.svp; do unzip -q "$package" -d files; done
            printf 'SHELL=COMMAND.COM /P\r\n' > files/CONFIG.SYS
            printf 'FLASH\r\n' > files/AUTOEXEC.BAT
            mcopy -s -m -i a.img files/* "$1/FLASH.EXE" :: && sync a.img"#
        );
        medians(|| {
            let mut pawl = self.command(PAWL);
            pawl.args([
                "image",
                "new",
                "--size",
                size,
                "--boot",
                "--install",
                "p",
                "--run",
                "FLASH",
            ])
            .arg(self.fresh("root").join("a.img"))
            .arg("--source")
            .arg(&source)
            .arg("--copy")
            .arg(source.join("FLASH.EXE"));
            let ours = timed(&mut pawl);
            [
                ours,
                timed(
                    self.command("sh").args(["-ec", &script]).arg(self.fresh("root")).arg(&source),
                ),
            ]
        })
    }

    fn images(&self) {
        for (size, options) in [("1440K", "-f 1440"), ("64M", "-t 130 -h 16 -s 63")] {
            let [ours, theirs] = self.boot_disk(size, options);
            row(
                &format!("a bootable {size} image, against mformat, unzip, mcopy and sync"),
                ours,
                theirs,
                "ms",
            );
        }
        let [ours, theirs] = self.on_image("500M", 4000);
        row("4,000 files into an image, against unzip, mcopy and sync", ours, theirs, "ms");
        let [floppy, theirs] = self.on_image("1440K", 13);
        row("100 KB into a floppy, against the same", floppy, theirs, "ms");
        for (size, kind) in [("2G", "FAT16"), ("2100M", "FAT32")] {
            let [ours, _] = self.on_image(size, 13);
            row(&format!("100 KB into 2 GB of {kind}, against the floppy"), ours, floppy, "ms");
        }
    }

    fn reopening(&self) {
        let svardos = once(self.folder.join("svardos"), |path| inputs::svardos_folder(path, 3000));
        let kiss = once(self.folder.join("kiss"), |path| inputs::kiss_folder(path, 6000));
        for (title, folder) in [("3,000 SvarDOS", svardos), ("6,000 KISS", kiss)] {
            let target = (self.fresh("root"), vec![folder]);
            let [first, second] = medians(|| {
                self.fresh("home");
                [(); 2].map(|()| self.measure_in_child("open", &target)[0])
            });
            row(&format!("{title} packages again, against the first time"), second, first, "ms");
        }
    }

    fn growth(&self) {
        let measure = |copies: usize, name: &'static str| {
            let target = self.haiku(copies);
            let mut browser = Browser::open(&target.0, &target.1).unwrap();
            let root = self.folder.join("root");
            browser.wait_for_jobs().unwrap();
            medians(|| {
                self.fresh("home");
                let opened = self.measure_in_child("open", &target);
                let search = [Event::Key(KeyCode::Esc.into()), Event::Paste("li".into())]
                    .map(|event| browser.time(event).unwrap().as_secs_f64())[1];
                let install =
                    self.install(&self.fresh("root"), Tarball::of_text(name, 4000 * copies));
                [
                    opened[0],
                    opened[1],
                    search,
                    self.measure_in_child("check", &target)[0],
                    install,
                    self.install(&root, SMALL),
                ]
            })
        };
        let small = measure(1, "big");
        let large = measure(10, "huge");
        let titles = [
            "loading",
            "its memory",
            "a search",
            "deciding every package",
            "installing",
            "checking one file against those owned",
        ];
        for (index, title) in titles.iter().enumerate() {
            row(
                &format!("ten times the input: {title}"),
                large[index],
                small[index],
                if index == 1 { "MB" } else { "ms" },
            );
        }
    }
}

fn main() {
    let arguments: Vec<_> =
        std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let [mode, root, sources @ ..] = &arguments[..]
        && root.starts_with('/')
    {
        return child(mode, root.as_ref(), &sources.iter().map(PathBuf::from).collect::<Vec<_>>());
    }
    let tools = std::env::var_os("PAWL_TOOLS")
        .map(|tools| fs::canonicalize(tools).expect("PAWL_TOOLS names a folder"));
    if tools.is_none() {
        eprintln!("PAWL_TOOLS is not set, so the Haiku repository is a generated one.");
    }
    let bench =
        Bench { folder: Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("bench"), tools };
    bench.fresh("home");
    println!("| work | pawl | peer | ratio |\n|---|---|---|---|");
    let parts = [
        ("loading", Bench::loading as fn(&Bench)),
        ("searching", Bench::searching),
        ("deciding", Bench::deciding),
        ("installing", Bench::installing),
        ("crowded", Bench::crowded),
        ("images", Bench::images),
        ("reopening", Bench::reopening),
        ("growth", Bench::growth),
    ];
    parts
        .into_iter()
        .filter(|(name, _)| arguments.is_empty() || arguments.iter().any(|wanted| wanted == name))
        .for_each(|(_, run)| run(&bench));
}
