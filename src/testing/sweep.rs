//! A failure, a death and a power cut at every call in turn. The next run must find the old state
//! or the new one, and a history that says which.

use std::fmt::Display;
use std::io::ErrorKind::{Other, PermissionDenied, StorageFull};

use test_support::{Coverage, Files, differences};

use super::machine::{Call, Disks, Fault, Machine};
use super::world::World;
use crate::base::{Result, Warning, WarningKind};

/// Besides all, none, and each write alone or alone left out.
const RANDOM_CUTS: u64 = 4;
/// A sample tries one in this many of a command's calls.
const CALL_STRIDE: usize = 25;
/// At each of those, it tries one in this many of the power cuts and of the recovery's calls.
const INNER_STRIDE: usize = 5;

#[derive(Debug, Default)]
pub struct Tally {
    points: usize,
    points_in_recovery: usize,
    power_cuts: usize,
}

/// A command under test, with the place that it changes.
pub trait Subject: Display {
    /// Runs the command, and returns its warnings.
    fn attempt(&self) -> Result<Vec<Warning>>;
    /// Starts pawl again, which recovers. Returns the length of the history, if the place has one.
    fn restart(&self) -> Result<Option<usize>>;
    fn files(&self) -> Files;
}

struct TargetCommand<'w> {
    world: &'w World,
    line: &'w str,
}

impl Display for TargetCommand<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.line)
    }
}

impl Subject for TargetCommand<'_> {
    fn attempt(&self) -> Result<Vec<Warning>> {
        Ok(self.world.attempt(self.line)?.report.warnings)
    }

    fn restart(&self) -> Result<Option<usize>> {
        Ok(Some(self.world.survey()?.ledger.transactions()?.len()))
    }

    fn files(&self) -> Files {
        self.world.files()
    }
}

struct Trial<'w> {
    subject: &'w dyn Subject,
    machine: &'w Machine,
    old: Files,
    new: Files,
    /// How many transactions the history has in the old state.
    transactions: Option<usize>,
    coverage: Coverage,
    tally: &'w mut Tally,
}

/// Which of `count` unflushed writes survive, in each cut that is tried.
fn cuts(count: usize, thorough: bool, seed: usize) -> Vec<Vec<bool>> {
    let mut cuts = vec![vec![false; count]];
    if thorough {
        for odd in 0..count {
            cuts.push((0..count).map(|write| write == odd).collect());
            cuts.push((0..count).map(|write| write != odd).collect());
        }
    }
    for round in 0..if thorough { RANDOM_CUTS } else { 1 } {
        let mut random = blake3::Hasher::new();
        let mut bytes = vec![0; count];
        random.update(format!("{seed} {round}").as_bytes()).finalize_xof().fill(&mut bytes);
        cuts.push(bytes.iter().map(|byte| byte & 1 == 1).collect());
    }
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

impl Trial<'_> {
    /// Starts pawl again, and returns whether it finds the new state.
    fn next_run(&self, context: &str, history_is_exact: bool) -> bool {
        let found = self.subject.restart().unwrap_or_else(|error| panic!("{context}: {error}"));
        let now = self.subject.files();
        assert!(
            now == self.old || now == self.new,
            "{context}: {:?} from the old, {:?} from the new",
            differences(&now, &self.old),
            differences(&now, &self.new)
        );
        // An error in the history's own files may cost an entry, and never invents one.
        let expected = self.transactions.map(|count| count + usize::from(now == self.new));
        assert!(
            found == expected || !history_is_exact && found == self.transactions,
            "{context}: the history has {found:?}, not {expected:?}"
        );
        now == self.new
    }

    /// Most is unflushed just before a flush, so that is where every single write is tried.
    fn cut_power(&mut self, crashed: &Disks, call: &Call, at: usize, context: &str) -> Vec<bool> {
        self.machine.restore(crashed);
        let mut found_new = Vec::new();
        let cuts = cuts(self.machine.unflushed(), call.verb.starts_with("flush"), at);
        for cut in self.coverage.select(cuts, INNER_STRIDE, at) {
            self.machine.restore(crashed);
            self.machine.cut_power(|write| cut[write]);
            self.tally.power_cuts += 1;
            found_new
                .push(self.next_run(&format!("{context}, with the power cut to {cut:?}"), true));
        }
        found_new
    }

    fn interrupt_recovery(&mut self, crashed: &Disks, error: Fault, context: &str) {
        self.machine.restore(crashed);
        let (_, calls) = self.machine.inject(None, || self.subject.restart().unwrap());
        let writes = calls.iter().enumerate().filter(|(_, call)| call.writes());
        for (at, call) in self.coverage.select(writes, INNER_STRIDE, calls.len()) {
            self.tally.points_in_recovery += 1;
            for fault in [error, Fault::Death] {
                let context = format!("{context}, then {fault:?} at {call:?} of its recovery");
                self.machine.restore(crashed);
                _ = self.machine.inject(Some((at, fault)), || self.subject.restart());
                let dies = matches!(fault, Fault::Death);
                let again = self.machine.save();
                self.next_run(&context, dies);
                if dies && call.verb.starts_with("flush") {
                    self.cut_power(&again, &Call { verb: "", ..call.clone() }, at, &context);
                }
            }
        }
    }
}

/// Leaves the world as `command` does.
pub fn sweep(world: &World, line: &str, coverage: Coverage, tally: &mut Tally) {
    sweep_subject(world.machine(), &TargetCommand { world, line }, coverage, tally);
}

/// Leaves the machine as `command` does.
pub fn sweep_subject(
    machine: &Machine,
    command: &dyn Subject,
    coverage: Coverage,
    tally: &mut Tally,
) {
    let transactions = command.restart().unwrap();
    machine.flush();
    let saved = machine.save();
    let old = command.files();
    // A first run leaves KISS's tarballs built, so that what follows is one commit.
    command.attempt().unwrap();
    machine.restore(&saved);
    let (_, calls) = machine.inject(None, || command.attempt().unwrap());
    let done = machine.save();
    let new = command.files();
    assert_ne!(old, new);
    tally.points += calls.len();
    let mut trial = Trial { subject: command, machine, old, new, transactions, coverage, tally };

    let end = Call { disk: String::new(), verb: "flush", path: String::new() };
    let after_success = trial.cut_power(&done, &end, 0, &format!("after {command}"));
    assert!(!after_success.contains(&false), "{command} was reported done, and did not last");

    // Reads outnumber writes, so each kind is sampled on its own.
    let (writes, reads): (Vec<_>, Vec<_>) =
        calls.iter().enumerate().partition(|(_, call)| call.writes());
    let chosen = [writes, reads].map(|calls| coverage.select(calls, CALL_STRIDE, command));
    for (at, call) in chosen.concat() {
        let error = Fault::Error([StorageFull, PermissionDenied, Other][at % 3]);
        let context = format!("{command}, {error:?} at {at} ({call:?})");
        machine.restore(&saved);
        let (result, _) = machine.inject(Some((at, error)), || command.attempt());
        if result.is_err() {
            let left = differences(&command.files(), &trial.old);
            assert_eq!(left, [""; 0], "{context}: a failure rolls back by itself");
        }
        let is_short = |warnings: &Vec<Warning>| {
            warnings.iter().any(|warning| warning.kind == WarningKind::Space)
        };
        let lacking = differences(&command.files(), &trial.new);
        if result.as_ref().is_ok_and(is_short) && !lacking.is_empty() {
            // A Haiku removal on a full disk makes no old state.
            assert!(lacking.iter().all(|path| path.contains("/state_")), "{context}: {lacking:?}");
        } else {
            assert_eq!(trial.next_run(&context, false), result.is_ok(), "{context}: {result:?}");
        }

        // A death before a read leaves what a death before the next write does.
        if !call.writes() {
            continue;
        }
        let context = format!("{command}, death at {at} ({call:?})");
        machine.restore(&saved);
        _ = machine.inject(Some((at, Fault::Death)), || command.attempt());
        let crashed = machine.save();
        trial.next_run(&context, true);
        trial.cut_power(&crashed, call, at, &context);
        if call.verb == "rename" || call.verb.starts_with("flush") {
            trial.interrupt_recovery(&crashed, error, &context);
        }
    }
    machine.restore(&done);
}
