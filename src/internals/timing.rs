//! The parts of the benchmark that must run inside pawl.

use std::io;
use std::path::{Path, PathBuf};

use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use crossterm::event::Event;
use ratatui::backend::CrosstermBackend;
use ratatui::layout::Rect;
use ratatui::{Terminal, TerminalOptions, Viewport};

use crate::base::checksum::Algorithm;
use crate::base::{Location, Monitor};
use crate::config::Config;
use crate::fetch::Freshness;
use crate::operations::open::{Snapshot, TargetSpec};
use crate::operations::query::audit;
use crate::systems::haiku::{self, bmessage, encode};
use crate::systems::{Sample, System};
use crate::tui::{self, App, InitialView, Message};
use crate::worker;

const SCREEN: Rect = Rect::new(0, 0, 120, 40);

fn config_and_target_spec(root: &Path, sources: &[PathBuf]) -> io::Result<(Config, TargetSpec)> {
    let sources = sources.iter().map(|path| Location::Path(path.clone()).into()).collect();
    Ok((
        Config::load(None, true)?,
        TargetSpec { root: Some(root.to_owned()), sources: Some(sources), ..TargetSpec::default() },
    ))
}

/// The real browser, with its terminal output discarded.
pub struct Browser {
    inner: tui::Browser,
    events: Receiver<worker::WorkerEvent>,
    terminal: Terminal<CrosstermBackend<io::Sink>>,
}

impl Browser {
    /// Returns once the first searchable list has been drawn.
    pub fn open(root: &Path, sources: &[PathBuf]) -> io::Result<Self> {
        let (config, spec) = config_and_target_spec(root, sources)?;
        let (sender, events) = channel();
        let app = App::new(&config, vec![spec], InitialView::List, None, move |event| {
            _ = sender.send(event)
        })?;
        let terminal = Terminal::with_options(
            CrosstermBackend::new(io::sink()),
            TerminalOptions { viewport: Viewport::Fixed(SCREEN) },
        )?;
        let mut browser = Self { inner: app.into(), events, terminal };
        browser.run_while(|app| app.current_tab().open_job.is_some())?;
        match &browser.inner.app.current_tab().open_error {
            Some(error) => Err(error.clone().into()),
            None => Ok(browser),
        }
    }

    fn draw(&mut self) -> io::Result<()> {
        self.inner.prepare_frame(SCREEN.as_size());
        self.terminal.draw(|frame| self.inner.draw(frame)).map(drop)
    }

    fn run_while(&mut self, busy: fn(&App) -> bool) -> io::Result<()> {
        while busy(&self.inner.app) {
            self.inner.handle(Message::Worker(self.events.recv().map_err(io::Error::other)?));
            self.draw()?;
        }
        Ok(())
    }

    /// Waits until the browser has worked out which packages can be installed.
    pub fn wait_for_broken_check(&mut self) -> io::Result<()> {
        self.run_while(|app| app.current_tab().broken_rows_if_ready().is_none())
    }

    /// Waits until all background jobs have finished.
    pub fn wait_for_jobs(&mut self) -> io::Result<()> {
        self.run_while(|app| !app.worker.busy_lanes().is_empty())
    }

    /// Returns the time from an input event until its frame has been drawn.
    pub fn time(&mut self, event: Event) -> io::Result<Duration> {
        let start = Instant::now();
        self.inner.handle(Message::Input(event));
        self.events.try_iter().for_each(|event| self.inner.handle(Message::Worker(event)));
        self.draw().map(|()| start.elapsed())
    }
}

/// Times `check --available`. Loading is not counted, but the decoding of relations is.
pub fn time_check(root: &Path, sources: &[PathBuf]) -> io::Result<Duration> {
    let (config, spec) = config_and_target_spec(root, sources)?;
    let monitor = Monitor::default();
    let snapshot = Snapshot::open(&spec, &config.environment, Freshness::Revalidate, &monitor)?;
    let start = Instant::now();
    audit::source_problems(&snapshot, &monitor)?;
    Ok(start.elapsed())
}

/// Writes a Haiku repository with its packages. `samples` is a JSON list of `Sample`s.
pub fn write_haiku_repository(folder: &Path, samples: &str) -> io::Result<()> {
    let system: &dyn System = &haiku::Haiku;
    Ok(system.write_samples(folder, &serde_json::from_str::<Vec<Sample>>(samples)?)?)
}

/// Like [`write_haiku_repository`], but writes only the index, so it can list 100,000 packages.
pub fn write_haiku_index(folder: &Path, samples: &str) -> io::Result<()> {
    let mut packages = Vec::new();
    for sample in serde_json::from_str::<Vec<Sample>>(samples)? {
        let mut attributes = haiku::package_info::parse(&haiku::pack::sample_package_info(&sample))
            .map_err(|error| io::Error::other(error.message))?
            .attributes;
        let checksum = Algorithm::Sha256.hash_bytes(sample.name.as_bytes());
        attributes.push(encode::text_attribute(haiku::attributes::id::CHECKSUM, &checksum.hex));
        packages.push(encode::package_attribute(attributes));
    }
    let info = bmessage::flatten(&[("name", bmessage::MessageField::Text("Generated"))]);
    let index = haiku::writer::encode_hpkr(&info, &packages, haiku::heap::Compression::Zlib)?;
    std::fs::create_dir_all(folder)?;
    std::fs::write(folder.join("repo"), index)
}
