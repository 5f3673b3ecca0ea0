//! The test harness: the real browser and worker, on an in-memory terminal.

use std::sync::mpsc::{Receiver, channel};

use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers, MouseEvent, MouseEventKind};
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::layout::Size;
use test_support::write;

use crate::config::Config;
use crate::testing::world::TestWorld;
use crate::tui::{self, App, InitialView, Message};
use crate::worker;

pub struct Browser {
    pub inner: tui::Browser,
    events: Receiver<worker::WorkerEvent>,
    pub size: Size,
    pub folder: tempfile::TempDir,
}

fn key_event(key: char) -> Event {
    Event::Key(KeyEvent::from(match key {
        '\r' => KeyCode::Enter,
        '\t' => KeyCode::Tab,
        '\x1b' => KeyCode::Esc,
        '↓' => KeyCode::Down,
        '↑' => KeyCode::Up,
        '⇞' => KeyCode::PageUp,
        _ => KeyCode::Char(key),
    }))
}

impl Browser {
    /// Opens the demo. `settings` are added at the top of its config, or at the end if they are a
    /// table.
    pub fn demo(width: u16, height: u16, settings: &str) -> Self {
        let folder = test_support::scratch_folder();
        let file = crate::demo::ensure_created(&folder.path().join("demo")).unwrap();
        let text = std::fs::read_to_string(&file).unwrap();
        let text =
            if settings.starts_with('[') { text + settings } else { format!("{settings}\n{text}") };
        Self::new(&Config::parse(text.as_bytes(), file).unwrap(), Size::new(width, height), folder)
    }

    /// Starts a new browser on the same demo, which is cheaper than creating another demo.
    pub fn restart_demo(self, width: u16) -> Self {
        let config =
            Config::load(Some(&self.folder.path().join("demo/config.toml")), false).unwrap();
        Self::new(&config, Size::new(width, self.size.height), self.folder)
    }

    pub fn of(world: &TestWorld, width: u16) -> Self {
        let config = Config {
            targets: vec![world.spec.clone()],
            environment: world.environment.clone(),
            ..Config::parse(b"", world.path("none")).unwrap()
        };
        Self::new(&config, Size::new(width, 24), test_support::scratch_folder())
    }

    pub fn new(config: &Config, size: Size, folder: tempfile::TempDir) -> Self {
        let (sender, events) = channel();
        write(
            folder.path().join("saved.toml"),
            "data_folder = 'data'\ncache_folder = 'cache'\n[targets.kiss]\nroot = '.'\n",
        );
        let app = App::new(
            config,
            config.targets.clone(),
            InitialView::List,
            Some(folder.path().join("saved.toml")),
            move |event| _ = sender.send(event),
        )
        .unwrap();
        let mut browser = Self { inner: app.into(), events, size, folder };
        browser.wait_for_jobs();
        browser
    }

    /// Handles the worker's events until no job is running.
    pub fn wait_for_jobs(&mut self) {
        self.inner.prepare_frame(self.size);
        while !self.inner.app.worker.busy_lanes().is_empty() {
            let event =
                self.events.recv_timeout(test_support::TIMEOUT).expect("the worker answers");
            self.inner.handle(Message::Worker(event));
            self.inner.prepare_frame(self.size);
        }
    }

    pub fn send(&mut self, event: Event) -> &mut Self {
        self.inner.handle(Message::Input(event));
        self.wait_for_jobs();
        self
    }

    /// Presses each key and waits for its jobs. `\r`, `\t` and `\x1b` are Enter, Tab and Esc.
    pub fn press(&mut self, keys: &str) -> &mut Self {
        keys.chars().for_each(|key| _ = self.send(key_event(key)));
        self
    }

    /// Presses the keys without drawing or handling worker events between them.
    pub fn burst(&mut self, keys: &str) -> &mut Self {
        keys.chars().for_each(|key| self.inner.handle(Message::Input(key_event(key))));
        self.wait_for_jobs();
        self
    }

    /// Presses the keys as if no job could finish until after the last one.
    pub fn type_ahead(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            tui::update::on_input(&mut self.inner.app, &Default::default(), key_event(key));
        }
        self.wait_for_jobs();
        self
    }

    pub fn press_ctrl(&mut self, key: char) -> &mut Self {
        self.send(Event::Key(KeyEvent::new(KeyCode::Char(key), KeyModifiers::CONTROL)))
    }

    /// Clicks on the first place where the screen shows `text`.
    pub fn click_on(&mut self, text: &str) -> &mut Self {
        let screen = self.screen();
        let (row, line) = screen.lines().enumerate().find(|(_, line)| line.contains(text)).unwrap();
        let column = line.split(text).next().unwrap().chars().count();
        self.mouse(
            MouseEventKind::Down(crossterm::event::MouseButton::Left),
            column as u16,
            row as u16,
        )
    }

    /// Returns the name of the package that keys act on.
    pub fn selected(&self) -> String {
        self.inner.app.current_tab().active_row().unwrap().name().to_owned()
    }

    #[track_caller]
    pub fn lacks(&mut self, words: &str) -> &mut Self {
        assert!(!self.screen().contains(words), "\"{words}\" in:\n{}", self.screen());
        self
    }

    pub fn mouse(&mut self, kind: MouseEventKind, column: u16, row: u16) -> &mut Self {
        self.send(Event::Mouse(MouseEvent { kind, column, row, modifiers: KeyModifiers::NONE }))
    }

    pub fn backend(&self) -> TestBackend {
        let mut terminal =
            Terminal::new(TestBackend::new(self.size.width, self.size.height)).unwrap();
        terminal.draw(|frame| self.inner.draw(frame)).unwrap();
        terminal.backend().clone()
    }

    pub fn screen(&self) -> String {
        self.backend()
            .to_string()
            .lines()
            .map(|line| line.trim_matches('"').to_owned() + "\n")
            .collect()
    }

    #[track_caller]
    pub fn shows(&mut self, words: &str) -> &mut Self {
        assert!(self.screen().contains(words), "no \"{words}\" in:\n{}", self.screen());
        self
    }
}
