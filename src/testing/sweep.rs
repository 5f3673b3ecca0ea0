//! A failure, a death and a power cut at every call in turn. The next run must find the old state
//! or the new one, and a history that says which.

use std::fmt::Display;
use std::io::ErrorKind::{Other, PermissionDenied, StorageFull};

use test_support::{Coverage, Files, differences};

use super::machine::{DiskCall, FakeMachine, Fault, StorageState};
use super::world::TestWorld;
use crate::base::{Result, Warning, WarningKind};

/// Besides all, none, and each write alone or alone left out.
const RANDOM_POWER_CUTS: u64 = 4;
/// A sample tries one in this many of a command's calls.
const CALL_STRIDE: usize = 25;
/// At each of those, it tries one in this many of the power cuts and of the recovery's calls.
const INNER_STRIDE: usize = 5;

#[derive(Debug, Default)]
pub struct SweepStats {
    fault_points: usize,
    recovery_fault_points: usize,
    power_cuts: usize,
}

/// A command under test, with the place that it changes.
pub trait SweepSubject: Display {
    /// Runs the command, and returns its warnings.
    fn try_run(&self) -> Result<Vec<Warning>>;
    /// Starts pawl again, which recovers. Returns the length of the history, if the place has one.
    fn restart(&self) -> Result<Option<usize>>;
    fn files(&self) -> Files;
}

struct TargetCommand<'w> {
    world: &'w TestWorld,
    command_line: &'w str,
}

impl Display for TargetCommand<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.command_line)
    }
}

impl SweepSubject for TargetCommand<'_> {
    fn try_run(&self) -> Result<Vec<Warning>> {
        Ok(self.world.try_run(self.command_line)?.report.warnings)
    }

    fn restart(&self) -> Result<Option<usize>> {
        Ok(Some(self.world.snapshot_without_sources()?.ledger.transactions()?.len()))
    }

    fn files(&self) -> Files {
        self.world.files()
    }
}

struct SweepRun<'w> {
    subject: &'w dyn SweepSubject,
    machine: &'w FakeMachine,
    old_files: Files,
    new_files: Files,
    /// How many transactions the history has in the old state.
    old_transaction_count: Option<usize>,
    coverage: Coverage,
    stats: &'w mut SweepStats,
}

/// Which of `count` unflushed writes survive, in each cut that is tried.
fn power_cut_patterns(count: usize, thorough: bool, seed: usize) -> Vec<Vec<bool>> {
    let mut cuts = vec![vec![false; count]];
    if thorough {
        for odd in 0..count {
            cuts.push((0..count).map(|write| write == odd).collect());
            cuts.push((0..count).map(|write| write != odd).collect());
        }
    }
    for round in 0..if thorough { RANDOM_POWER_CUTS } else { 1 } {
        let mut random = blake3::Hasher::new();
        let mut bytes = vec![0; count];
        random.update(format!("{seed} {round}").as_bytes()).finalize_xof().fill(&mut bytes);
        cuts.push(bytes.iter().map(|byte| byte & 1 == 1).collect());
    }
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

impl SweepRun<'_> {
    /// Starts pawl again, and returns whether it finds the new state.
    fn restart_and_check(&self, context: &str, history_is_exact: bool) -> bool {
        let found = self.subject.restart().unwrap_or_else(|error| panic!("{context}: {error}"));
        let now = self.subject.files();
        assert!(
            now == self.old_files || now == self.new_files,
            "{context}: {:?} from the old, {:?} from the new",
            differences(&now, &self.old_files),
            differences(&now, &self.new_files)
        );
        // An error in the history's own files may cost an entry, and never invents one.
        let expected =
            self.old_transaction_count.map(|count| count + usize::from(now == self.new_files));
        assert!(
            found == expected || !history_is_exact && found == self.old_transaction_count,
            "{context}: the history has {found:?}, not {expected:?}"
        );
        now == self.new_files
    }

    /// Most is unflushed just before a flush, so that is where every single write is tried.
    fn check_power_cuts(
        &mut self,
        crashed: &StorageState,
        call: &DiskCall,
        at: usize,
        context: &str,
    ) -> Vec<bool> {
        self.machine.restore_storage(crashed);
        let mut found_new = Vec::new();
        let cuts = power_cut_patterns(
            self.machine.unflushed_write_count(),
            call.operation.starts_with("flush"),
            at,
        );
        for cut in self.coverage.select(cuts, INNER_STRIDE, at) {
            self.machine.restore_storage(crashed);
            self.machine.cut_power(|write| cut[write]);
            self.stats.power_cuts += 1;
            found_new.push(
                self.restart_and_check(&format!("{context}, with the power cut to {cut:?}"), true),
            );
        }
        found_new
    }

    fn check_interrupted_recovery(&mut self, crashed: &StorageState, error: Fault, context: &str) {
        self.machine.restore_storage(crashed);
        let (_, calls) = self.machine.run_with_fault(None, || self.subject.restart().unwrap());
        let writes = calls.iter().enumerate().filter(|(_, call)| call.is_write());
        for (at, call) in self.coverage.select(writes, INNER_STRIDE, calls.len()) {
            self.stats.recovery_fault_points += 1;
            for fault in [error, Fault::Crash] {
                let context = format!("{context}, then {fault:?} at {call:?} of its recovery");
                self.machine.restore_storage(crashed);
                _ = self.machine.run_with_fault(Some((at, fault)), || self.subject.restart());
                let dies = matches!(fault, Fault::Crash);
                let again = self.machine.save_storage();
                self.restart_and_check(&context, dies);
                if dies && call.operation.starts_with("flush") {
                    self.check_power_cuts(
                        &again,
                        &DiskCall { operation: "", ..call.clone() },
                        at,
                        &context,
                    );
                }
            }
        }
    }
}

/// Leaves the world as `command` does.
pub fn sweep_command(world: &TestWorld, line: &str, coverage: Coverage, tally: &mut SweepStats) {
    sweep_subject(world.machine(), &TargetCommand { world, command_line: line }, coverage, tally);
}

/// Leaves the machine as `command` does.
pub fn sweep_subject(
    machine: &FakeMachine,
    command: &dyn SweepSubject,
    coverage: Coverage,
    tally: &mut SweepStats,
) {
    let transactions = command.restart().unwrap();
    machine.flush();
    let saved = machine.save_storage();
    let old = command.files();
    // A first run leaves KISS's tarballs built, so that what follows is one commit.
    command.try_run().unwrap();
    machine.restore_storage(&saved);
    let (_, calls) = machine.run_with_fault(None, || command.try_run().unwrap());
    let done = machine.save_storage();
    let new = command.files();
    assert_ne!(old, new);
    tally.fault_points += calls.len();
    let mut trial = SweepRun {
        subject: command,
        machine,
        old_files: old,
        new_files: new,
        old_transaction_count: transactions,
        coverage,
        stats: tally,
    };

    let end = DiskCall { disk_name: String::new(), operation: "flush", path: String::new() };
    let after_success = trial.check_power_cuts(&done, &end, 0, &format!("after {command}"));
    assert!(!after_success.contains(&false), "{command} was reported done, and did not last");

    // Reads outnumber writes, so each kind is sampled on its own.
    let (writes, reads): (Vec<_>, Vec<_>) =
        calls.iter().enumerate().partition(|(_, call)| call.is_write());
    let chosen = [writes, reads].map(|calls| coverage.select(calls, CALL_STRIDE, command));
    for (at, call) in chosen.concat() {
        let error = Fault::Error([StorageFull, PermissionDenied, Other][at % 3]);
        let context = format!("{command}, {error:?} at {at} ({call:?})");
        machine.restore_storage(&saved);
        let (result, _) = machine.run_with_fault(Some((at, error)), || command.try_run());
        if result.is_err() {
            let left = differences(&command.files(), &trial.old_files);
            assert_eq!(left, [""; 0], "{context}: a failure rolls back by itself");
        }
        let is_short = |warnings: &Vec<Warning>| {
            warnings.iter().any(|warning| warning.kind == WarningKind::Space)
        };
        let lacking = differences(&command.files(), &trial.new_files);
        if result.as_ref().is_ok_and(is_short) && !lacking.is_empty() {
            // A Haiku removal on a full disk makes no old state.
            assert!(lacking.iter().all(|path| path.contains("/state_")), "{context}: {lacking:?}");
        } else {
            assert_eq!(
                trial.restart_and_check(&context, false),
                result.is_ok(),
                "{context}: {result:?}"
            );
        }

        // A death before a read leaves what a death before the next write does.
        if !call.is_write() {
            continue;
        }
        let context = format!("{command}, death at {at} ({call:?})");
        machine.restore_storage(&saved);
        _ = machine.run_with_fault(Some((at, Fault::Crash)), || command.try_run());
        let crashed = machine.save_storage();
        trial.restart_and_check(&context, true);
        trial.check_power_cuts(&crashed, call, at, &context);
        if call.operation == "rename" || call.operation.starts_with("flush") {
            trial.check_interrupted_recovery(&crashed, error, &context);
        }
    }
    machine.restore_storage(&done);
}
