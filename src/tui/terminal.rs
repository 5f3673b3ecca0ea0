//! Takes over the terminal, lends it out, and gives it back however pawl ends.

use std::io::{self, BufWriter, Stdout, Write};

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::sync::mpsc::channel;
use std::thread::JoinHandle;

use crossterm::event::{
    DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste, EnableMouseCapture,
};
use crossterm::terminal::{
    Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use crossterm::{cursor, execute};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;

use super::browser::{Browser, Message};
use crate::base::monitor::Loan;
use crate::base::platform;
use crate::base::text::inert;

struct Reader {
    stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Reader {
    /// On Unix it blocks without a timeout, so an idle browser uses no CPU.
    fn start(sender: Sender<Message>) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = std::thread::spawn(move || {
            while !stopped.load(Ordering::SeqCst) {
                if matches!(platform::TERMINAL_POLL.map(crossterm::event::poll), Some(Ok(false))) {
                    continue;
                }
                let Ok(event) = crossterm::event::read() else {
                    return drop(sender.send(Message::Terminate));
                };
                _ = sender.send(Message::Input(event));
            }
        });
        Self { stop, thread }
    }

    /// Returns once the thread has stopped reading, or it would take part of a password.
    fn stop(self) {
        self.stop.store(true, Ordering::SeqCst);
        while !self.thread.is_finished() {
            platform::wake_terminal_reader();
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }
}

pub struct Screen {
    terminal: Terminal<CrosstermBackend<BufWriter<Stdout>>>,
    mouse: bool,
    sender: Sender<Message>,
    reader: Option<Reader>,
}

fn take_over(mouse: bool) -> io::Result<()> {
    enable_raw_mode()?;
    execute!(io::stdout(), EnterAlternateScreen, Clear(ClearType::All))?;
    // Older Windows consoles have no bracketed paste.
    _ = execute!(io::stdout(), EnableBracketedPaste);
    if mouse { execute!(io::stdout(), EnableMouseCapture) } else { Ok(()) }
}

fn give_back() {
    _ = execute!(io::stdout(), DisableBracketedPaste);
    _ = execute!(io::stdout(), DisableMouseCapture);
    _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
    _ = disable_raw_mode();
}

/// A frame leaves in one write.
fn new_terminal() -> io::Result<Terminal<CrosstermBackend<BufWriter<Stdout>>>> {
    Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(64 << 10, io::stdout())))
}

impl Screen {
    pub fn open(mouse: bool, sender: Sender<Message>) -> io::Result<Self> {
        let usual = std::panic::take_hook();
        let ours = std::thread::current().id();
        // A job's panic is caught, and shown as its failure.
        std::panic::set_hook(Box::new(move |panic| {
            if std::thread::current().id() == ours {
                give_back();
                usual(panic);
            }
        }));
        let mut screen = Self { terminal: new_terminal()?, mouse, sender, reader: None };
        take_over(mouse)?;
        screen.reader = Some(Reader::start(screen.sender.clone()));
        Ok(screen)
    }

    pub fn draw(&mut self, browser: &mut Browser) -> io::Result<()> {
        browser.settle(self.terminal.size()?);
        self.terminal.draw(|frame| browser.draw(frame)).map(drop)
    }

    /// Gives the terminal back as the user had it, until the borrower drops the loan.
    pub fn lend(&mut self, why: &str, borrower: &Sender<Loan>) -> io::Result<()> {
        self.reader.take().into_iter().for_each(Reader::stop);
        give_back();
        why.lines().for_each(|line| _ = writeln!(io::stdout(), "{}", inert(line)));
        let (loan, returned) = channel::<()>();
        _ = borrower.send(Box::new(loan));
        _ = returned.recv();
        // A new one remembers nothing of the screen, so all of it is drawn again.
        self.terminal = new_terminal()?;
        take_over(self.mouse)?;
        self.reader = Some(Reader::start(self.sender.clone()));
        Ok(())
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // Windows would give the shell's first key to a reader that is left waiting.
        if cfg!(windows) {
            self.reader.take().into_iter().for_each(Reader::stop);
        }
        // A second leave would move the cursor back over the panic's message.
        if !std::thread::panicking() {
            give_back();
        }
    }
}
